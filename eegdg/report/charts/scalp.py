"""Scalp maps of spatial filters and patterns."""

import base64
import io
import math
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps, image
from scipy.interpolate import RBFInterpolator

from eegdg.data.prepare.montage import site_positions
from eegdg.report.charts.figure import GREY, INK, Drawing

#: Maps in a row; a member with more goes on in the next.
PER_ROW = 16
_PIXELS = 64


def positions(channels: Sequence[str]) -> dict[int, np.ndarray]:
    """(right, front) of each channel with a 10-05 name, by index. Cz is at 0, and T7 and T8 near 1."""
    known = site_positions()
    points = np.array(list(known.values()))
    sphere = np.linalg.lstsq(np.c_[2 * points, np.ones(len(points))], (points**2).sum(1))[0]
    up = _unit(known["Cz"] - sphere[:3])
    front = _unit(np.cross(up, known["T8"] - known["T7"]))
    frame = np.array([np.cross(front, up), front, up])
    found = {}
    for index, name in enumerate(channels):
        if name in known:
            *flat, height = frame @ _unit(known[name] - sphere[:3])
            found[index] = _unit(np.array(flat)) * math.acos(min(height, 1)) / (math.pi / 2)
    return found


def patterns(filters: np.ndarray, seen: np.ndarray, recorded: np.ndarray) -> np.ndarray:
    """The regression of each `recorded` channel on each filter's output (Haufe et al., 2014).

    `filters` (filter, channel) act on `seen`, the same trials (trial, channel, time) as the model gets them.
    """
    sources = filters.astype(np.float64) @ seen
    sources -= sources.mean(-1, keepdims=True)
    power = (sources**2).sum((0, 2)).clip(min=np.finfo(np.float64).tiny)
    return (sources @ recorded.swapaxes(1, 2)).sum(0) / power[:, None]


def scalp_chart(maps: np.ndarray, places: dict[int, np.ndarray]) -> Drawing:
    """`maps` is (member, map, channel). Each map has its own colour scale, with zero in the middle."""
    members, count, _ = maps.shape
    per_row = min(count, PER_ROW if members > 1 else PER_ROW // 2)
    left, rows = 76 * (members > 1), math.ceil(count / per_row)
    cell = min(104, 820 // per_row)
    pitch, radius = cell + 20, cell * 0.45
    points = np.array(list(places.values()))
    points /= max(1.1, 1.05 * np.linalg.norm(points, axis=1).max())
    paint = _Painter(points)
    drawing = Drawing(max(left + per_row * cell + 4, 200), members * rows * pitch + 6)
    for member, index in np.ndindex(members, count):
        x = left + cell * (index % per_row + 0.5)
        y = pitch * (member * rows + index // per_row) + cell / 2 + 8
        if members > 1 and not index:
            drawing.text(4, y, f"Member {member + 1}", "start")
        box = {"x": x - radius, "y": y - radius, "width": 2 * radius, "height": 2 * radius}
        drawing.add("image", href=paint(maps[member, index, list(places)]), tip=f"Filter {index + 1}", **box)
        drawing.dot(x, y, radius, "none", stroke=INK)
        drawing.path([x - 4, x, x + 4], [y - radius, y - radius - 5, y - radius], stroke=INK)
        dots = "".join(f"M{x + radius * right:.1f} {y - radius * front:.1f}h0" for right, front in points)
        drawing.add("path", d=dots, stroke=INK, stroke_width=cell / 60, stroke_linecap="round")
        drawing.text(x, y + radius + 8, str(index + 1), fill=GREY, font_size="10")
    return drawing


class _Painter:
    """Turns values at `points` into a PNG, left blank where no electrode is near."""

    def __init__(self, points: np.ndarray) -> None:
        axis = (np.arange(_PIXELS) + 0.5) / _PIXELS * 2 - 1
        grid = np.stack(np.meshgrid(axis, -axis), -1).reshape(-1, 2)
        spline = RBFInterpolator(points, np.eye(len(points)), kernel="linear", smoothing=1e-6)
        self.weights = spline(grid)
        nearest = np.linalg.norm(grid[:, None] - points, axis=-1).min(1)
        self.opacity = (np.linalg.norm(grid, axis=1) <= 1) * np.clip((0.5 - nearest) / 0.1, 0, 1)

    def __call__(self, values: np.ndarray) -> str:
        colours = colormaps["RdBu_r"](0.5 + 0.5 * self.weights @ values / (np.abs(values).max() or 1))
        colours[:, 3] = self.opacity
        file = io.BytesIO()
        image.imsave(file, colours.reshape(_PIXELS, _PIXELS, 4), format="png")
        return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / (np.linalg.norm(vector) or 1)

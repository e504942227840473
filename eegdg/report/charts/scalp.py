"""Scalp maps of spatial filters and patterns."""

import math
from collections.abc import Sequence

import mne
import numpy as np

from eegdg.preprocessing.montage import site_positions
from eegdg.report.charts.chart import DOUBLE, GREY, INK, Chart, styled

_PER_ROW, _PIXELS = 8, 48
#: The radius of MNE's head, in metres.
_HEAD = 0.095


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


@styled()
def scalp_chart(maps: np.ndarray, effects: np.ndarray, places: dict[int, np.ndarray]) -> Chart:
    """`maps` is (member, map, channel). Each map has its own colour scale, with zero in the middle.

    `effects`, (member, map), is written below each map, and puts a member's greatest first.
    """
    members, count, _ = maps.shape
    cell, rows, heading = DOUBLE / _PER_ROW, math.ceil(count / _PER_ROW), 12 * (members > 1)
    pitch = heading + rows * (cell + 6)
    chart = Chart(DOUBLE, members * pitch + 10)
    # Two names of one site, such as T3 and T7, count once.
    points, first = np.unique(np.round(list(places.values()), 3), axis=0, return_index=True)
    points *= _HEAD / max(1.1, 1.05 * np.linalg.norm(points, axis=1).max())
    maps = maps[..., np.array(list(places))[first]]
    order = np.argsort(-effects, axis=1, kind="stable")
    for member, index in np.ndindex(members, count):
        which = order[member, index]
        left, top = cell * (index % _PER_ROW), pitch * member + heading + (cell + 6) * (index // _PER_ROW)
        if heading and not index:
            chart.text(4, top - 4, f"Member {member + 1}", weight="bold")
        axes, values = chart.axes(left + 2, top + 2, cell - 4, cell - 4), maps[member, which]
        values = values / (np.abs(values).max() or 1)
        look = {"cmap": "RdBu_r", "vlim": (-1, 1), "contours": 0, "sensors": False, "res": _PIXELS}
        image, _ = mne.viz.plot_topomap(values, points, axes=axes, sphere=_HEAD, show=False, **look)
        image.set_alpha(_opacity(image.get_extent(), points))
        for outline in axes.lines:
            outline.set(linewidth=0.6, color=INK)
        axes.plot(*points.T, "o", color=INK, markersize=1, markeredgewidth=0)
        axes.set_axis_off()
        chart.text(
            left + cell / 2,
            top + cell + 1,
            f"{which + 1}: {effects[member, which]:.1%}",
            ha="center",
            color=GREY,
        )
    return chart


def _opacity(extent: Sequence[float], points: np.ndarray) -> np.ndarray:
    """A map fades out where no electrode is near, as nothing is known there."""
    grid = np.stack(
        np.meshgrid(*(np.linspace(low, high, _PIXELS) for low, high in (extent[:2], extent[2:]))), -1
    )
    nearest = np.linalg.norm(grid[:, :, None] - points, axis=-1).min(-1) / _HEAD
    return np.clip((0.5 - nearest) / 0.1, 0, 1)


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / (np.linalg.norm(vector) or 1)

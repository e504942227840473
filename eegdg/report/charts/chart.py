"""What all charts share: their style, a journal's column widths, and saving as SVG, PDF and PNG.

Charts place their axes themselves, in points from the top left, as a layout pass would draw each one twice.
"""

import io
import re
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import Any

import matplotlib.figure
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path

from eegdg.report.wording import printable, shortened

INK, GREY, GRID, BLUE, ORANGE = "#1f2933", "#66727f", "#e3e7eb", "#0072b2", "#c85200"
_COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e6b800", "#56b4e9", "#5b3a9b", "#7a4a21", "#8f9b00", INK)
#: The width of one column (89 mm) and of two (183 mm), in points.
SINGLE, DOUBLE = 252, 518
DASHED = (0, (4, 3))
_STYLE = {
    "font.size": 7,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],  # matplotlib ships the first
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "eegdg",
    "pdf.fonttype": 42,
    **dict.fromkeys(("text.color", "axes.labelcolor"), INK),
    **dict.fromkeys(("xtick.color", "ytick.color"), GREY),
    **dict.fromkeys(("xtick.major.size", "ytick.major.size", "xtick.minor.size"), 0),
    **dict.fromkeys(("axes.edgecolor", "grid.color"), GRID),
    **dict.fromkeys(("axes.linewidth", "grid.linewidth"), 0.6),
    **dict.fromkeys(("axes.grid", "axes.axisbelow"), True),
    "axes.formatter.useoffset": False,
    "axes.titlesize": 7.5,
    "axes.titley": 1.0,  # a fixed place saves measuring the ticks
    "axes.titlepad": 5,
    "lines.linewidth": 1.0,
    "lines.markersize": 4,
}
_MARK = {"Creator": "eegdg"}
_METADATA: dict[str, dict[str, Any]] = {
    "svg": dict.fromkeys(("Creator", "Date", "Format", "Type")),
    "pdf": {**_MARK, "CreationDate": None},
    "png": _MARK,
}
_LOCK = threading.RLock()


@contextmanager
def styled() -> Iterator[None]:
    """Our style in place of the user's, which is then put back. All threads share matplotlib's settings."""
    with _LOCK, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


class Chart:
    """A matplotlib figure that is measured in points. Make and fill it inside `styled`."""

    def __init__(self, width: float, height: float) -> None:
        self.width, self.height = width, height
        self.sheet = matplotlib.figure.Figure((width / 72, height / 72))
        self.tips: list[str] = []

    def axes(self, left: float, top: float, width: float, height: float, **options: Any) -> Axes:
        axes = self.sheet.add_axes(
            (*self._place(left, top + height), width / self.width, height / self.height)
        )
        axes.locator_params(nbins=6, steps=[1, 2, 5, 10])
        axes.set(**options)
        return axes

    def text(self, left: float, top: float, text: str, **style: Any) -> None:
        self.sheet.text(*self._place(left, top), printable(text), va="center", **style)

    def dots(self, axes: Axes, x: Any, y: Any, tips: Iterable[str] = (), **style: Any) -> None:
        """A scatter plot. In the SVG, each dot shows its tip under the pointer."""
        first = len(self.tips)
        self.tips += tips
        dots = axes.scatter(x, y, **{"s": 20, "color": BLUE, "linewidths": 0, "zorder": 3, **style})
        dots.set_urls([f"tip:{index}" for index in range(first, len(self.tips))] or [None])

    def legend(
        self,
        left: float,
        top: float,
        keys: Sequence[tuple[str, Mapping[str, Any]]],
        most: int = 20,
        **style: Any,
    ) -> None:
        """Each key is a name, which is cut to `most` letters, and the style of its line or marker."""
        handles = [Line2D([], [], **line) for _, line in keys]
        place: Any = {"loc": "upper left", "bbox_to_anchor": self._place(left, top), "borderaxespad": 0}
        legend = self.sheet.legend(handles, ["x"] * len(keys), frameon=False, borderpad=0, **place, **style)
        for text, (name, _) in zip(legend.get_texts(), keys, strict=True):
            text.set_text(shortened(name, most))  # given as a label, one that starts with _ would be hidden

    def figure(self, title: str, caption: str, simulated: bool = False) -> "Figure":
        """A chart of simulated data says so itself, as it may travel without its page."""
        if simulated:
            with styled():
                self.text(self.width - 2, self.height - 4, "Simulated data", ha="right", color=ORANGE, size=6)
        return Figure(title, caption, self)

    def _place(self, left: float, top: float) -> tuple[float, float]:
        return left / self.width, 1 - top / self.height


@dataclass(frozen=True)
class Figure:
    """A chart with its title and caption."""

    title: str
    caption: str
    chart: Chart

    @cached_property
    def svg(self) -> str:
        """A whole document, which can also stand inside a page."""
        text = self._save("svg").decode()
        columns = "single" if self.chart.width == SINGLE else "double"
        head = f'<svg class="eegdg {columns}" role="img" aria-label="{escape(printable(self.title))}"'
        tips = [f"<g><title>{escape(printable(tip))}</title>" for tip in self.chart.tips]
        text = re.sub(r'<a xlink:href="tip:(\d+)"[^>]*>', lambda link: tips[int(link[1])], text)
        return head + text.partition("<svg")[2].replace("</a>", "</g>")

    def render(self, format: str) -> bytes:
        """The content of an `svg`, `pdf` or `png` file."""
        return self.svg.encode() if format == "svg" else self._save(format)

    def _save(self, format: str) -> bytes:
        file = io.BytesIO()
        with styled():
            self.chart.sheet.savefig(file, format=format, dpi=300, metadata=_METADATA[format])
        return file.getvalue()


def text_width(texts: Iterable[str]) -> float:
    """The widest of `texts`, in points."""
    font = FontProperties()
    return max(
        (text_to_path.get_text_width_height_descent(text, font, False)[0] for text in texts), default=0
    )


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def marker(ink: str, **style: Any) -> dict[str, Any]:
    """The style of a legend's key for dots."""
    return {"color": ink, "marker": "o", "linestyle": "", **style}

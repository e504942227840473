"""Just enough SVG for the charts of every run, which cannot wait for matplotlib to load."""

import math
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape

from eegdg.results.wording import MINUS, printable, shortened

INK, GREY, GRID, BLUE, ORANGE = "#1f2933", "#66727f", "#e3e7eb", "#0072b2", "#c85200"
#: The widest chart, in pixels, that a page shows without shrinking it.
WIDTH = 900
FONT = 12
DASHED = "5 4"
_COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e6b800", "#56b4e9", "#5b3a9b", "#7a4a21", "#8f9b00", INK)


@dataclass(frozen=True)
class Figure:
    """A picture with its caption. `svg` is a whole document, which can also stand inside a page."""

    title: str
    caption: str
    svg: str


def text_width(texts: Iterable[str]) -> float:
    """A generous guess at the widest of `texts`, in pixels."""

    def ems(letter: str) -> float:
        if unicodedata.east_asian_width(letter) in "WF" or letter in "MWmw@%\N{HORIZONTAL ELLIPSIS}":
            return 1.0
        return 0.35 if letter in " .,:'ijlft[]()" else 0.75 if letter.isupper() else 0.6

    return FONT * max((sum(map(ems, text)) for text in texts), default=0)


class Drawing:
    """Shapes in pixels from the top left. Keyword arguments are SVG attributes, with `_` for `-`."""

    def __init__(self, width: float, height: float) -> None:
        self.width, self.height = math.ceil(width), math.ceil(height)
        self._parts: list[str] = []

    def add(self, tag: str, text: str = "", tip: str = "", **attributes: float | str) -> None:
        pairs = "".join(
            f' {name.replace("_", "-")}="{escape(value) if isinstance(value, str) else f"{value:.2f}"}"'
            for name, value in attributes.items()
        )
        title = f"<title>{escape(printable(tip))}</title>" if tip else ""
        self._parts.append(f"<{tag}{pairs}>{escape(printable(text))}{title}</{tag}>")

    def line(self, x1: float, y1: float, x2: float, y2: float, colour: str = GRID, **style: str) -> None:
        self.add("line", x1=x1, y1=y1, x2=x2, y2=y2, stroke=colour, **style)

    def path(self, x: Iterable[float], y: Iterable[float], **style: str) -> None:
        points = " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True))
        self.add("polyline", points=points, **{"fill": "none", **style})

    def dot(self, x: float, y: float, radius: float = 3.5, colour: str = BLUE, **style: str) -> None:
        self.add("circle", cx=x, cy=y, r=radius, **{"fill": colour, **style})

    def text(
        self, x: float, y: float, text: str, anchor: str = "middle", turn: int = 0, **style: str
    ) -> None:
        """Text that is centred on `y`, and turned anticlockwise by `turn` degrees."""
        if turn:
            style["transform"] = f"rotate({-turn} {x:.1f} {y:.1f})"
        self.add("text", text, x=x, y=y, dy="0.35em", text_anchor=anchor, **style)

    def figure(self, title: str, caption: str, simulated: bool = False) -> Figure:
        """The finished picture. One of simulated data says so itself, as it may travel without its page."""
        height = self.height + 18 * simulated
        if simulated:
            self.text(self.width - 4, height - 9, "Simulated data", "end", fill=ORANGE, font_style="italic")
        head = (
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{self.width}" height="{height}" '
            f'viewBox="0 0 {self.width} {height}" role="img" aria-label="{escape(printable(title))}" '
            f'font-family="Helvetica, Arial, sans-serif" font-size="{FONT}" fill="{INK}">'
            '<rect width="100%" height="100%" fill="#fff"></rect>'
        )
        return Figure(title, caption, "\n".join([head, *self._parts, "</svg>\n"]))


@dataclass(frozen=True)
class Scale:
    """Maps values from `ticks[0]` to `ticks[-1]` onto the pixels from `start` to `end`."""

    ticks: Sequence[float]
    start: float
    end: float

    def __call__(self, value: float) -> float:
        share = (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])
        return self.start + share * (self.end - self.start)

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2


def ticks(values: Iterable[float], count: int = 5, least_step: float = 0.0) -> list[float]:
    """About `count` round steps that span the finite `values`."""
    finite = [value for value in values if math.isfinite(value)] or [0.0]
    low, high = min(finite), max(finite)
    if high - low <= 1e-4 * max(abs(low), abs(high), 1e-8):
        pad = abs(low) / 10 or 1.0
        low, high = low - pad * (low != 0), high + pad
    rough = max((high - low) / count, least_step)
    unit = 10.0 ** math.floor(math.log10(rough))
    step = next(unit * each for each in (1, 2, 5, 10) if unit * each >= rough * (1 - 1e-9))
    return [step * i for i in range(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1)]


def x_axis(drawing: Drawing, x: Scale, top: float, bottom: float, label: str = "") -> None:
    """Upright grid lines, with their numbers and `label` in the 40 pixels below."""
    for tick in x.ticks:
        drawing.line(x(tick), top, x(tick), bottom)
        drawing.text(x(tick), bottom + 12, _number(tick), fill=GREY)
    if label:
        drawing.text(x.middle, bottom + 30, label)


def y_axis(drawing: Drawing, y: Scale, left: float, right: float, label: str = "") -> None:
    """Level grid lines, with their numbers and `label` in the 52 pixels to the left."""
    for tick in y.ticks:
        drawing.line(left, y(tick), right, y(tick))
        drawing.text(left - 6, y(tick), _number(tick), "end", fill=GREY)
    if label:
        drawing.text(left - 42, y.middle, label, turn=90)


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def legend(drawing: Drawing, left: float, top: float, colours: Mapping[str, str], most: int = 14) -> float:
    """A dot and a name to a line. Returns the height at which the next line would be."""
    for line, (name, ink) in enumerate(list(colours.items())[:most]):
        drawing.dot(left + 5, top + 18 * line, 4.5, ink)
        drawing.text(left + 16, top + 18 * line, shortened(name, 24), "start", tip=name)
    return top + 18 * min(len(colours), most)


def _number(tick: float) -> str:
    return f"{tick:z.6g}".replace("-", MINUS)

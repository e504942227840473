"""Power spectra by class, before and after a transform."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import welch

from eegdg.report.charts.figure import DASHED, GREY, Drawing, Scale, colour, legend, ticks, x_axis, y_axis
from eegdg.results.wording import shortened

#: The band that motor imagery changes most, in Hz.
MU = (8, 15)


@dataclass(frozen=True, eq=False)
class Spectra:
    """`power` is the mean density in dB, (class, channel, frequency); NaN for a class with no trial."""

    hertz: np.ndarray
    power: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray, n_classes: int, sfreq: float) -> "Spectra":
        hertz, density = welch(x, sfreq, nperseg=min(x.shape[-1], max(8, round(sfreq))))
        absent = np.full(density.shape[1:], np.nan)
        means = np.array([density[y == c].mean(0) if (y == c).any() else absent for c in range(n_classes)])
        return cls(hertz, 10 * np.log10(means.clip(min=1e-20)))


def shown_channels(channels: Sequence[str]) -> list[int]:
    """C3 and C4, or else two from either end of the list."""
    if {"C3", "C4"} <= set(channels):
        return [channels.index("C3"), channels.index("C4")]
    return sorted({len(channels) // 4, 3 * len(channels) // 4})


def spectra_chart(
    before: Spectra,
    after: Spectra,
    channels: Sequence[str],
    classes: Sequence[str],
    band: Sequence[float] | None,
) -> Drawing:
    """One panel per channel, over the pass band where there is one."""
    keep = np.ones(len(before.hertz), bool)
    if band and ((before.hertz >= band[0]) & (before.hertz <= band[1])).sum() > 2:
        keep = (before.hertz >= band[0]) & (before.hertz <= band[1])
    hertz, power = before.hertz[keep], np.array([before.power, after.power])[..., keep]
    drawing = Drawing(350 * len(channels) + 200, max(286, 18 * len(classes) + 90))
    for index, channel in enumerate(channels):
        x = Scale(ticks(hertz, 8), 350 * index + 56, 350 * index + 336)
        y = Scale(ticks(power.ravel(), 6), 240, 28)
        low, high = np.clip(MU, x.ticks[0], x.ticks[-1])
        drawing.add("rect", x=x(low), y=y.end, width=x(high) - x(low), height=y.start - y.end, fill="#fdf3d8")
        x_axis(drawing, x, y.end, y.start, "Frequency (Hz)")
        y_axis(drawing, y, x.start, x.end, "Power (dB)")
        drawing.text(x.middle, 12, shortened(channel, 30), font_weight="bold")
        for when, label in np.ndindex(2, len(classes)):
            if np.isfinite(line := power[when, label, index]).all():
                style = {"stroke_dasharray": DASHED if when else "none", "stroke_width": "1.6"}
                drawing.path(map(x, hertz), map(y, line), stroke=colour(label), **style)
    left = 350 * len(channels) + 4
    below = legend(drawing, left, 36, {name: colour(i) for i, name in enumerate(classes)}) + 8
    for row, (name, dashes) in enumerate({"before": "none", "after": DASHED}.items()):
        drawing.line(left, below + 18 * row, left + 23, below + 18 * row, GREY, stroke_dasharray=dashes)
        drawing.text(left + 30, below + 18 * row, name, "start")
    return drawing

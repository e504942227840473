"""Power spectra by class, before and after a transform."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import welch

from eegdg.report.charts.chart import DASHED, DOUBLE, GREY, Chart, colour, styled
from eegdg.report.wording import shortened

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


@styled()
def spectra_chart(
    before: Spectra,
    after: Spectra,
    channels: Sequence[str],
    classes: Sequence[str],
    band: Sequence[float] | None,
) -> Chart:
    """One panel per channel, over the pass band where there is one."""
    keep = np.ones(len(before.hertz), bool)
    if band and ((before.hertz >= band[0]) & (before.hertz <= band[1])).sum() > 2:
        keep = (before.hertz >= band[0]) & (before.hertz <= band[1])
    hertz, power = before.hertz[keep], np.array([before.power, after.power])[..., keep]
    chart, pitch = Chart(DOUBLE, max(170, 11 * len(classes) + 50)), 400 / len(channels)
    for index, channel in enumerate(channels):
        axes = chart.axes(38 + pitch * index, 16, pitch - 42, 126)
        if index:
            axes.sharey(chart.sheet.axes[0])
        axes.set(
            xlim=hertz[[0, -1]], xlabel="Frequency (Hz)", ylabel="Power (dB)", title=shortened(channel, 30)
        )
        axes.axvspan(*MU, color="#fdf3d8", zorder=0)
        for when, label in np.ndindex(2, len(classes)):
            axes.plot(
                hertz, power[when, label, index], color=colour(label), linestyle=DASHED if when else "-"
            )
    keys = [(name, {"color": colour(index)}) for index, name in enumerate(classes)]
    chart.legend(
        404, 16, [*keys, ("before", {"color": GREY}), ("after", {"color": GREY, "linestyle": DASHED})]
    )
    return chart

"""ERPs, spectra and ERD maps by class."""

from typing import Any

import numpy as np

from eegdg.report.charts.chart import DOUBLE, GREY, Chart, colour, styled
from eegdg.report.wording import shortened
from eegdg.results.averages import Averages


@styled()
def lines_chart(averages: Averages) -> Chart:
    """Draw ERPs or spectra: a panel for each channel, and a line for each class."""
    erp = averages.kind == "erp"
    x = averages.seconds if erp else averages.hertz
    chart, pitch = Chart(DOUBLE, 160), 390 / len(averages.channels)
    for index, channel in enumerate(averages.channels):
        axes = chart.axes(
            38 + pitch * index, 16, pitch - 8, 112, title=shortened(channel, 24), xlim=x[[0, -1]]
        )
        axes.set_xlabel("Time (s)" if erp else "Frequency (Hz)")
        if index:
            axes.sharey(chart.sheet.axes[0])
            axes.tick_params(labelleft=False)
        else:
            axes.set_ylabel("Amplitude (µV)" if erp else "Power (dB)")
        if erp:
            axes.axhline(0, color=GREY, linewidth=0.5)
        for label, values in enumerate(averages.values):
            axes.plot(x, values[index], color=colour(label))
    keys = [(name, {"color": colour(label)}) for label, name in enumerate(averages.classes)]
    chart.legend(426, 16, keys, handlelength=1)
    return chart


@styled()
def erd_chart(averages: Averages) -> Chart:
    """Draw a row for each channel and a column for each of the first four classes, on one colour scale."""
    values = averages.values[:4]
    rows, pitch, limit = len(averages.channels), 430 / len(values), np.quantile(abs(values), 0.99) or 1
    chart = Chart(DOUBLE, 84 * rows + 28)
    extent = (*_outer_edges(averages.seconds), *_outer_edges(averages.hertz))
    for column, row in np.ndindex(len(values), rows):
        title = f"{shortened(averages.classes[column], 16)}, {shortened(averages.channels[row], 8)}"
        axes = chart.axes(32 + pitch * column, 15 + 84 * row, pitch - 8, 66, title=title)
        look: Any = {"cmap": "RdBu", "vmin": -limit, "vmax": limit, "interpolation": "none"}
        image = axes.imshow(values[column, row], origin="lower", aspect="auto", extent=extent, **look)
        axes.grid(False)
        last = row == rows - 1
        axes.set(xlabel="Time (s)" * last, ylabel="Frequency (Hz)" * (not column))
        axes.tick_params(labelleft=not column, labelbottom=last)
    chart.sheet.colorbar(image, chart.axes(464, 15, 7, 84 * rows - 18), label="Change in power (%)")
    return chart


def _outer_edges(centres: np.ndarray) -> tuple[float, float]:
    """Return where the first cell of a map begins, and where the last one ends."""
    half = np.diff(centres[:2]).sum() / 2
    return centres[0] - half, centres[-1] + half

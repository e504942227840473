"""The picture of channels by recordings."""

from typing import Any

import numpy as np
import pandas as pd

from eegdg.preprocessing.cleaning.survey import CHANNEL
from eegdg.report.charts.chart import DOUBLE, Chart, Figure, styled
from eegdg.report.wording import shortened

#: So many names fit along an axis. Of more, only those with the most faults are shown.
_NAMES = 40


def quality_figure(quality: pd.DataFrame, simulated: bool) -> Figure:
    """Draw the table of `quality.csv`."""
    whole = (quality["ok"] + quality["repaired"] > 0.5).sum()
    caption = (
        "The share of each recording's trials in which a channel is flat, noisy, bridged or marked as bad. "
        "The last row has the trials that are beyond repair or unlike the study's EEG. Most trials are "
        f"usable in {whole} of {len(quality)} recordings, which are named by subject, session and run."
    )
    return _chart(quality).figure("Signal quality", caption, simulated)


@styled()
def _chart(quality: pd.DataFrame) -> Chart:
    columns = [name for name in quality if name.startswith(CHANNEL)]
    shares = np.vstack([quality[columns].to_numpy().T, quality["bad_signal"] + quality["unfamiliar"]])
    channels = [*(name.removeprefix(CHANNEL) for name in columns), "no answer"]
    recordings = (quality["subject"] + "/" + quality["session"] + "/" + quality["run"]).tolist()
    height = min(9 * len(channels), 9 * _NAMES) + 20
    chart = Chart(DOUBLE, height + 70)
    axes = chart.axes(56, 6, 400, height)
    look: Any = {"cmap": "Oranges", "vmin": 0, "vmax": 100, "interpolation": "none", "aspect": "auto"}
    image = axes.imshow(100 * shares, **look)
    axes.grid(False)
    axes.axhline(len(columns) - 0.5, color="white", linewidth=1.5)
    rows, places = _named(shares.max(1), len(columns)), _named(shares.max(0))
    axes.set_yticks(rows, [shortened(channels[row], 12) for row in rows])
    axes.set_xticks(places, [shortened(recordings[place], 14) for place in places], rotation=90)
    chart.sheet.colorbar(image, chart.axes(464, 6, 7, height), label="Trials (%)")
    return chart


def _named(worst: np.ndarray, first: int | None = None) -> list[int]:
    """Choose the positions that get a name: the most faulty, as far as their names do not overlap."""
    chosen = [] if first is None else [first]
    for position in np.argsort(-worst, kind="stable").tolist():
        if all(abs(position - other) >= len(worst) / _NAMES for other in chosen):
            chosen.append(position)
    return sorted(chosen)

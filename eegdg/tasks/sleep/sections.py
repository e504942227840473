"""What a report shows of sleep staging: the scores of each stage, and hypnograms."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.metrics import precision_recall_fscore_support

from eegdg import Section
from eegdg.tasks.sleep.nights import NIGHT, with_times
from eegdg.tasks.sleep.stages import stage_of

#: From the top of a hypnogram to its bottom.
_LEVELS = ("W", "REM", "N1", "N2", "N3", None)
_MOST_NIGHTS = 5


def stages_section(predictions: pd.DataFrame, classes: Sequence[str]) -> Section:
    """Score each stage over all test epochs together. An epoch with no answer counts as missed."""
    rows = predictions[predictions["label"].isin(classes)]
    precision, recall, f1, count = precision_recall_fscore_support(
        rows["label"], rows["prediction"].fillna(""), labels=list(classes), zero_division=np.nan
    )
    epochs = count.astype(int) // rows["seed"].nunique()
    table = {"Stage": classes, "Epochs": epochs, "F1": f1, "Precision": precision, "Recall": recall}
    caption = f"Over the test epochs of all people together. The mean F1 is {np.nanmean(f1):.3f}."
    return Section("stages", "By stage", caption, pd.DataFrame(table))


def hypnograms_section(predictions: pd.DataFrame, classes: Sequence[str]) -> Section:
    """Draw the true and the predicted stages of some nights, from the best agreement to the worst."""
    rows = predictions[predictions["seed"] == predictions["seed"].iloc[0]]
    nights = [night.sort_values(["trial", "window"]) for _, night in rows.groupby(NIGHT, sort=False)]
    nights.sort(key=_agreement, reverse=True)
    shown = np.linspace(0, len(nights) - 1, min(len(nights), _MOST_NIGHTS)).round().astype(int)
    levels = sorted(classes, key=lambda name: _LEVELS.index(stage_of(name)))
    figure = Figure(figsize=(7.2, 0.5 + 1.9 * len(shown)), layout="constrained")
    axes = figure.subplots(2 * len(shown), squeeze=False).reshape(-1, 2)
    for (above, below), index in zip(axes, shown, strict=True):
        night = with_times(nights[index])
        _draw(above, night, "label", levels, "0.25")
        _draw(below, night, "prediction", levels, "C0")
        ids = ", ".join(f"{key} {night[key].iloc[0]}" for key in NIGHT if rows[key].nunique() > 1)
        title = f"{ids or 'the night'}: {_agreement(night):.0%} of epochs agree"
        above.set_title(title[0].upper() + title[1:], loc="left", parse_math=False)
        above.set(ylabel="True", xticklabels=[])
        below.set(ylabel="Predicted")
    axes[-1, -1].set_xlabel("Hours from the start of the recording")
    caption = (
        f"{len(shown)} of {len(nights)} nights, evenly spread from the best agreement to the worst. "
        "A gap is an epoch that was not scored, or that got no answer."
    )
    return Section("hypnograms", "Hypnograms", caption, figure)


def _agreement(night: pd.DataFrame) -> float:
    return float((night["label"] == night["prediction"]).mean())


def _draw(axes: Any, night: pd.DataFrame, column: str, levels: list[str], colour: str) -> None:
    starts, ends = night["onset"].to_numpy(), (night["onset"] + night["duration"]).to_numpy()
    level = night[column].map({name: at for at, name in enumerate(levels)}).to_numpy(float)
    # Each epoch has a third point, which lifts the pen if a gap follows.
    goes_on = np.r_[starts[1:] <= ends[:-1] + 0.1, False]
    hours = np.column_stack([starts, ends, ends]).ravel() / 3600
    heights = np.column_stack([level, level, np.where(goes_on, level, np.nan)]).ravel()
    axes.plot(hours, heights, color=colour, linewidth=0.8)
    axes.set_yticks(range(len(levels)), levels, parse_math=False, fontsize=7)
    axes.set(ylim=(len(levels) - 0.5, -0.5), xlim=(hours.min(), hours.max()))

"""The score in use, in words: how a decoder does on the windows of a live session."""

from collections.abc import Mapping
from typing import Any

from eegdg.report.wording import ACCURACY, metric_format


def in_use_figures(in_use: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    """Return the name, value and meaning of each figure of the key `in_use` of `results.json`."""
    figures = []
    if at_cue := in_use.get("at_cue"):
        detail = f"Of the window that ends {at_cue['seconds']:g} s after the cue."
        figures.append(("Accuracy at the cue", ACCURACY.with_unit(at_cue["accuracy"]), detail))
    if in_use.get("reached") is not None:
        delay = "never" if in_use["delay"] is None else f"{in_use['delay']:.2f} s"
        detail = (
            f"The median from the cue to the right command, which came in {in_use['reached']:.0%} of trials."
        )
        figures.append(("Delay to a decision", delay, detail))
    if in_use.get("changes_per_minute") is not None:
        detail = f"With a prediction every {in_use['step']:g} s."
        figures.append(("Changes of class a minute", f"{in_use['changes_per_minute']:.1f}", detail))
    if in_use.get("false_commands_per_minute") is not None:
        detail = f"A command was on for {in_use['false_share']:.0%} of the time outside trials."
        if in_use["threshold"] is None and in_use["dwell"] is None:
            detail += " Without --threshold and --dwell, every prediction is a command."
        figures.append(("False commands a minute", f"{in_use['false_commands_per_minute']:.1f}", detail))
    return figures


def stored_score_lines(score: Mapping[str, Any] | None) -> list[str]:
    """Return what `live` says of a final decoder's score in use, if it has one."""
    in_use = (score or {}).get("in_use")
    if not in_use:
        return []
    metric, value = metric_format(in_use["headline"]), in_use["metrics"][in_use["headline"]]
    where = "at markers" if in_use["step"] is None else "on sliding windows"
    first = (
        f"In use, its method scored {metric.with_unit(value)} by {metric.title} {where}, in "
        f"{in_use['minutes']:.0f} minutes of {in_use['subjects']} test subjects' recordings."
    )
    return [first, *(f"  {name}: {value}. {detail}" for name, value, detail in in_use_figures(in_use))]

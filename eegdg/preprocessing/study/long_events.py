"""Events that last much longer than a trial, such as blocks of rest or the stages of a night."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eegdg.core.errors import UserError, listed
from eegdg.preprocessing.study.survey import Survey
from eegdg.recording.recipe import DEFAULT_WINDOW, Recipe

#: The seconds from which an event is long. A window that the user chose may be any part of a normal trial.
_LONG_FOR_CHOSEN_WINDOW = 20
#: The same for the default window: for stored epochs and whole files, and for a cue's duration.
_LONG_EPOCH, _LONG_CUE = 10, 12
#: Long events matter once the window misses this share of the time that all events last.
_UNUSED = 1 / 3
#: Windows cannot slide if more than this share of the events are too short to hold one.
_TOO_SHORT = 0.25


def check_lone_markers(surveys: Sequence[Survey], recipe: Recipe) -> None:
    """Refuse the default window for markers that are far apart. Each may start a block that has no end."""
    if recipe.sliding or recipe.window != DEFAULT_WINDOW or not surveys:
        return
    silences = [one.get("silence", 0.0) for one in surveys]
    if np.median(silences) < _LONG_FOR_CHOSEN_WINDOW:
        return
    seconds, length = int(min(filter(None, silences))), DEFAULT_WINDOW[1]
    files = [one["name"] for one, silence in zip(surveys, silences, strict=True) if silence]
    raise UserError(
        f"The events in {listed(files, 4)} have no duration and are about {np.median(silences):.0f} s apart, "
        f"and data.window would use only {length:g} s of each. If each starts a block, set its length: "
        f"--data.window='[0, {seconds}]' --data.sliding='[{length:g}, {length:g}]'. To use only the first "
        f"{length:g} s, set --data.long_events=start."
    )


def covering_long_events(surveys: Sequence[Survey], recipe: Recipe, *, may_slide: bool) -> Recipe | None:
    """The recipe whose windows cover long events side by side, or None if one window will do.

    Only the default window slides unasked. Another may be meant for the response to an event's start.

    recipe: with the window that all recordings can give.
    """
    if recipe.sliding or not recipe.window or not surveys:
        return None
    start, stop = recipe.window
    length, by_default = stop - start, recipe.window == DEFAULT_WINDOW
    rows = [(end, count, one["already_cut"]) for one in surveys for end, count in one["ends"]]
    ends, counts, already_cut = map(np.array, zip(*rows, strict=True))
    least = np.where(already_cut, _LONG_EPOCH, _LONG_CUE) if by_default else _LONG_FOR_CHOSEN_WINDOW
    long = (ends >= least) & (ends - stop >= length)
    unused = (counts * (ends - stop))[long].sum()
    if unused <= _UNUSED * (counts * np.maximum(ends, stop)).sum():
        return None
    shortest = min(max(end for end, _ in one["ends"]) for one in surveys)
    all_hold_windows = shortest >= length and counts[ends < length].sum() <= _TOO_SHORT * counts.sum()
    if by_default and may_slide and all_hold_windows:
        # Epochs may start before their cue, and that part is no trial.
        window = (0.0, float(shortest)) if any(one["start"] for one in surveys) else None
        return replace(recipe, window=window, sliding=(length, length))
    files = [one["name"] for one in surveys if any(end >= ends[long].min() for end, _ in one["ends"])]
    cover = f"To use all of each, set --data.window=null --data.sliding='[{length:g}, {length:g}]'."
    if not all_hold_windows:
        cover = "Other events are too short for sliding windows: give those a duration to use all of each."
    raise UserError(
        f"The events in {listed(files, 4)} last up to {ends.max():g} s, and data.window would use only "
        f"{start:g} to {stop:g} s of each. {cover} To use only that window, set --data.long_events=start."
    )

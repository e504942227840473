"""Settle what a recipe leaves to the data, so that all recordings give trials of one shape."""

import statistics
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, warn
from eegdg.preprocessing.trial_span import clipped, window_of
from eegdg.recording.evidence import eeg_channels
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording

#: The share of the usual length below which a recording may not set the length of all trials unasked.
_MUCH_SHORTER = 2 / 3


def recipe_as_stored(recipe: Recipe, recording: Recording, cues: pd.DataFrame) -> Recipe:
    """`recipe` with the channels, rate and window that it leaves open taken from one recording."""
    if recording.sfreq is None:
        keys = ("events", "labels", "classes", "ratings", "layout", "target", "missing", "covariates")
        kept = {key: getattr(recipe, key) for key in keys}
        names = recipe.channels if recipe.features else None
        return Recipe(channels=names or recording.channels, features=True, **kept)
    channels = recipe.channels or eeg_channels(recipe, recording)
    if not channels:
        raise UserError(
            f"{recording.name} has no EEG channel among {listed(recording.channels)}. "
            "Name those to use in data.channels."
        )
    recipe = clipped(recipe, recording, cues)
    window = window_of(recipe, recording, cues)
    settled = replace(recipe, channels=tuple(channels), sfreq=recipe.sfreq or recording.sfreq, window=window)
    settled.check()
    return settled


def agree(recipes: Mapping[str, Recipe], *, quiet: bool = False) -> Recipe:
    """Return the recipe that all can meet, and warn of what is given up. The keys are for messages.

    It has the usual order of the common channels, the usual rate and the shortest window and baseline.
    quiet: windows are expected to differ, as with `data.clip`.
    """
    first = next(iter(recipes.values()))
    if len({recipe.features for recipe in recipes.values()}) > 1:
        vectors = [who for who, recipe in recipes.items() if recipe.features]
        raise UserError(f"{listed(vectors)} hold feature vectors and the others signals. Use one kind.")
    channels = _channels(recipes, first.features)
    sfreq = Counter(recipe.sfreq for recipe in recipes.values()).most_common(1)[0][0]
    windows = {recipe.window for recipe in recipes.values() if recipe.window}
    window = (max(w[0] for w in windows), min(w[1] for w in windows)) if windows else None
    if window:
        _refuse_short_minority(recipes, window)
    if window and len(windows) > 1 and not quiet:
        shortest = listed((who for who, recipe in recipes.items() if recipe.window == window), 4)
        text = f"Trials differ in length, so all were cut to {window[0]:g} to {window[1]:g} s"
        warn(Notice("trial_length", f"{text}, as in {shortest}." if shortest else f"{text}."))
    agreed = replace(first, channels=channels, sfreq=sfreq, window=window, baseline=common_baseline(recipes))
    agreed.check()
    return agreed


def _refuse_short_minority(recipes: Mapping[str, Recipe], window: tuple[float, float]) -> None:
    """A few recordings with short trials must not cost everybody most of the signal."""
    lengths = {who: recipe.window[1] - recipe.window[0] for who, recipe in recipes.items() if recipe.window}
    usual = statistics.median_low(lengths.values())
    if short := [who for who, length in lengths.items() if length < _MUCH_SHORTER * usual]:
        raise UserError(
            f"Most trials last {usual:g} s or more, but those in {listed(short, 4)} only "
            f"{min(lengths.values()):g} s. Leave those out, or cut all trials to that length with "
            f"--data.window='[{window[0]:g}, {window[1]:g}]'."
        )


def common_baseline(recipes: Mapping[str, Recipe]) -> tuple[float | None, float | None] | None:
    """Clipping moves only the ends that are numbers, so an end is None in all or in none."""
    baselines = [recipe.baseline for recipe in recipes.values() if recipe.baseline]
    if len(baselines) < len(recipes):
        return None
    firsts, lasts = ([end for end in ends if end is not None] for ends in zip(*baselines, strict=True))
    return max(firsts, default=None), min(lasts, default=None)


def _channels(recipes: Mapping[str, Recipe], features: bool) -> tuple[str, ...]:
    """The common channels or features. On channels, `study_channels` has the last word."""
    lists = {who: recipe.channels or () for who, recipe in recipes.items()}
    usual = max(Counter(lists.values()).items(), key=lambda item: (item[1], len(item[0])))[0]
    present = Counter(name for names in lists.values() for name in names)
    kept = tuple(name for name in usual if present[name] == len(lists))
    dropped = [name for name in present if name not in kept]
    lacking = listed((who for who, names in lists.items() if not set(dropped) <= set(names)), 4)
    if not kept or (features and 2 * len(kept) < len(usual)):
        raise UserError(
            f"The recordings share only {len(kept)} of {len(usual)} channels: {listed(dropped)} are not all "
            f"in {lacking}. Match the names with data.rename, or choose channels with data.channels."
        )
    if features and dropped:
        warn(
            Notice(
                "lost_channels", f"Left out the features {listed(dropped)}, which are not all in {lacking}."
            )
        )
    return kept

"""Which events are trials, and of which class. Events are matched by name, never by a file's own ids."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError, listed
from eegdg.core.targets.measurements import label_number
from eegdg.core.trials import natural_sorted
from eegdg.recording.carried import cue_column
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording, make_cues


def event_key(name: str) -> str:
    """One spelling of an event: case and spaces do not count, and `1.0` is `1`."""
    key = re.sub(r"\s+", "", name).casefold()
    return key.partition(".")[0] if re.fullmatch(r"-?[0-9]+\.0*", key) else key


def counted(events: Iterable[str]) -> str:
    counts = Counter(event for event in events if event)
    return listed((f"{name} ({counts[name]})" for name in natural_sorted(counts)), 40) or "none"


def class_of(event: str, recipe: Recipe, *, tags: bool = False) -> str | None:
    """The class of an event, or None for one that is no trial.

    tags: let `left` find `left/fast` too, as it does among MNE's epochs.
    """
    name: str | None = event
    if recipe.events is not None:
        name = _look_up(event, recipe.events, tags)
    if name and recipe.classes is not None:
        name = _look_up(name, {known: known for known in recipe.classes}, tags)
    return name


def labelled_cues(recording: Recording, recipe: Recipe) -> pd.DataFrame:
    """Return the cues that are trials, with a `label` and the columns that the recipe asks for.

    The index is their row in `recording.cues`. A series is NaN here, since each window takes its own value.
    """
    cues = recording.cues.reset_index(drop=True)
    tags = recording.epoched
    classes = {event: class_of(event, recipe, tags=tags) if event else "" for event in cues["event"].unique()}
    cues["label"] = cues["event"].map(classes)
    cues = cues[cues["label"].notna()]
    names = [recipe.target] if recipe.target else list(recipe.ratings)
    for name in names:
        if recipe.names_labels(name) and recipe.revision >= 3 and name not in recording.columns:
            cues = _with_labels_as_numbers(cues, name, recipe)
    if recipe.target and recording.continuous and not recipe.chooses_events:
        cues = _trials_of_target(cues, cue_column(recipe.target), recording)
    for name in dict.fromkeys([*names, *recipe.carried]):
        if cue_column(name) not in cues:
            own = recording.columns.get(name)
            cues = cues.assign(**{cue_column(name): own.values[0] if own and not own.is_series else np.nan})
    if not recording.continuous:
        return cues
    assert recording.sfreq
    # A trigger channel and an annotation often mark the same moment.
    cues = cues.assign(sample=np.round(cues["onset"] * recording.sfreq)).sort_values("sample", kind="stable")
    cues = cues.drop_duplicates(["sample", cue_column(recipe.target) if recipe.target else "label"])
    clash = cues[cues.duplicated("sample", keep=False)]
    if len(clash):
        raise UserError(
            f"In {recording.name}, the events {listed(clash['event'][:2])} give two "
            f"{'values' if recipe.target else 'classes'} to the trial at "
            f"{clash['onset'].iloc[0]:g} s. Keep one of them in data.events."
        )
    return cues.drop(columns="sample")


def lacks_column(recording: Recording, trials: pd.DataFrame, name: str) -> bool:
    """Return whether nothing gives `trials`, from `labelled_cues`, this column. Empty values do count."""
    if name in recording.columns or cue_column(name) in recording.cues or not len(trials):
        return False
    return bool(trials[cue_column(name)].isna().all())


def _with_labels_as_numbers(cues: pd.DataFrame, name: str, recipe: Recipe) -> pd.DataFrame:
    """Take a rating or the target from the labels, as with ages in a path, unless a column gives it."""
    key = cue_column(name)
    numbers = cues["label" if recipe.target else "event"].map(label_number).astype(float)
    if numbers.isna().all() or (key in cues and cues[key].notna().any()):
        return cues
    return cues.assign(**{key: numbers.mask(numbers.isin(recipe.missing or ()))})


def _trials_of_target(cues: pd.DataFrame, key: str, recording: Recording) -> pd.DataFrame:
    """Return the trials where no events are chosen: a table's rows, the events with a value, or all of it."""
    listed_by_table = cues["event"] == ""
    if key in cues:
        return cues[cues[key].notna() | listed_by_table]
    if listed_by_table.any():
        return cues[listed_by_table]
    return make_cues([""], 0.0, recording.seconds).assign(label="")


def _look_up(event: str, classes: dict[str, str], tags: bool) -> str | None:
    if event in classes:
        return classes[event]
    keys = {event_key(known): name for known, name in classes.items()}
    key = event_key(event)
    if tags and key not in keys:
        found = {known: parts for known in keys if (parts := set(known.split("/"))) <= set(key.split("/"))}
        closest = {
            keys[known] for known in found if not any(found[known] < other for other in found.values())
        }
        if len(closest) > 1:
            raise UserError(
                f"The epochs named {event} fit the classes {' and '.join(sorted(closest))}. "
                f"Give {event} its own class in data.events."
            )
        if closest:
            return closest.pop()
    # BrainVision writes the trigger 1 as `Stimulus/S  1`.
    code = re.fullmatch(r"stimulus/s0*([0-9]+)", key)
    spellings = [key, key.partition("/")[2], code[1] if code else ""]
    return next((keys[spelling] for spelling in spellings if spelling and spelling in keys), None)

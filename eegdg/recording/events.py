"""Which events are trials, and of which class. Events are matched by name, never by a file's own ids."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError, listed
from eegdg.core.targets.measurements import label_number
from eegdg.core.trials import TARGET, natural_sorted
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording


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
    """The cues that are trials, with a `label` column. The index is their row in `recording.cues`."""
    cues = recording.cues.reset_index(drop=True)
    tags = recording.epoched
    classes = {event: class_of(event, recipe, tags=tags) if event else "" for event in cues["event"].unique()}
    cues["label"] = cues["event"].map(classes)
    stored = {column.casefold(): column for column in cues}
    for target in recipe.ratings:
        column = f"rating_{target}"
        cues[column] = cues[stored[column.casefold()]] if column.casefold() in stored else np.nan
        # The labels themselves may be the ratings, as with ages in a path or in participants.tsv.
        are_labels = target.casefold() == (recipe.labels or TARGET).casefold()
        if are_labels and recipe.revision >= 3 and cues[column].isna().all():
            cues[column] = cues["event"].map(label_number).astype(float)
    cues = cues[cues["label"].notna()]
    if not recording.continuous:
        return cues
    assert recording.sfreq
    # A trigger channel and an annotation often mark the same moment.
    cues = cues.assign(sample=np.round(cues["onset"] * recording.sfreq)).sort_values("sample", kind="stable")
    cues = cues.drop_duplicates(["sample", "label"])
    clash = cues[cues.duplicated("sample", keep=False)]
    if len(clash):
        raise UserError(
            f"In {recording.name}, the events {listed(clash['event'][:2])} give two classes to the trial at "
            f"{clash['onset'].iloc[0]:g} s. Keep one of them in data.events."
        )
    return cues.drop(columns="sample")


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

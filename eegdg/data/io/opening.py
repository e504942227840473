"""An item to its recording, with what a table or a sidecar says about it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError
from eegdg.data.io import bids
from eegdg.data.io.finding import is_array
from eegdg.data.io.item import Item
from eegdg.data.io.mne_formats import read_recording
from eegdg.data.io.npz import ArrayFile
from eegdg.data.recipe import Recipe
from eegdg.data.recording import Recording, make_cues


class Opener:
    """Reads items. It keeps the last array file open, since the next subject is often in it too."""

    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self._arrays: ArrayFile | None = None

    def __call__(self, item: Item) -> Recording:
        if is_array(item):
            if self._arrays is None or self._arrays.path != item.path:
                self.close()
                self._arrays = ArrayFile(item.path)
            recording = self._arrays.recording(item, self._recipe)
        else:
            recording = read_recording(item.path, item.name, self._recipe.labels)
            recording = bids.with_sidecars(recording, item.path, self._recipe)
        if item.marks:
            recording = recording.with_cues(self._marked(recording, item))
        return replace(recording, session=item.ids.get("session", "1"), run=item.ids.get("run", "1"))

    def close(self) -> None:
        if self._arrays:
            self._arrays.close()
        self._arrays = None

    def _marked(self, recording: Recording, item: Item) -> pd.DataFrame:
        marks = dict(item.marks)
        if not recording.continuous and "onset" in marks:
            raise UserError(f"The table gives onsets in {item.name}, which is already cut into trials.")
        if not recording.continuous or not table_gives_trials(item, self._recipe):
            return recording.cues.assign(**{key: v[0] for key, v in marks.items() if key != "duration"})
        onsets = np.array(marks.pop("onset", [0.0]))
        if onsets.max() >= recording.seconds:
            raise UserError(
                f"The table has a trial at {onsets.max():g} s in {item.name}, which lasts "
                f"{recording.seconds:g} s. Onsets are in seconds from its start."
            )
        rest = 0.0 if "onset" in item.marks else recording.seconds
        durations = [rest if given is None else given for given in marks.pop("duration", [None])]
        return make_cues(marks.pop("event", [""] * len(onsets)), onsets, durations, **marks)


def table_gives_trials(item: Item, recipe: Recipe) -> bool:
    """Whether the table's rows are the trials. Otherwise the file's events are, with the row's ratings."""
    chosen = recipe.events or recipe.classes
    return "event" in item.marks or "onset" in item.marks or (bool(item.marks) and not chosen)

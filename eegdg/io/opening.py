"""An item to its recording, with what a table or a sidecar says about it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError, listed
from eegdg.io import bids
from eegdg.io.annotations import with_annotations
from eegdg.io.finding import format_of, is_array
from eegdg.io.formats.matlab.reader import read_matlab
from eegdg.io.formats.matlab.variables import Variables
from eegdg.io.formats.mne_formats import read_recording
from eegdg.io.formats.npz import ArrayFile
from eegdg.io.formats.text.reader import column_list, read_text
from eegdg.io.formats.xdf import read_xdf
from eegdg.io.item import Item
from eegdg.io.layout import Layout
from eegdg.io.timestamps import across_gaps
from eegdg.io.values import with_columns
from eegdg.recording.carried import Column
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording, make_cues


class Opener:
    """Reads items. It keeps the last array file open, since the next subject is often in it too."""

    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self._arrays: ArrayFile | None = None

    def __call__(self, item: Item) -> Recording:
        recording = self._read(item)
        # Where a table gives the class, `data.labels` names a column of that table.
        recipe = replace(self._recipe, labels=None) if "event" in item.marks else self._recipe
        if not is_array(item):
            recording = bids.with_sidecars(recording, item.path, recipe)
        if item.annotations is not None:
            recording = with_annotations(recording, item, recipe)
        if item.marks:
            recording = recording.with_cues(self._marked(recording, item))
        of_person = {name: Column(np.array([value])) for name, value in item.person.items()}
        recording = with_columns(replace(recording, columns={**of_person, **recording.columns}), recipe)
        session, run = item.ids.get("session", "1"), item.ids.get("run", "1")
        return replace(recording, session=session, run=run)

    def contents(self, item: Item) -> str:
        """For a message about missing labels or events: what else a file holds, and how to name it."""
        kind, layout = format_of(item.path), Layout.parse(self._recipe.layout)
        if kind == "array":
            return f" It has {self.names(item)}."
        if kind not in ("matlab", "text"):
            return f" If its events are codes on a channel, add {layout.flag(trigger='NAME')}."
        name = "VARIABLE" if kind == "matlab" else "COLUMN"
        held = self.names(item)
        return (
            f" {item.name} has {held}. Name its trigger or table of events with {layout.flag(trigger=name)}, "
            f"or its class for each trial or sample with {layout.flag(labels=name)}."
        )

    def names(self, item: Item) -> str:
        """Return the arrays, variables, columns or channels of a file, for a message."""
        kind = format_of(item.path)
        if kind == "array":
            return listed(ArrayFile(item.path).keys)
        if kind == "matlab":
            return str(Variables.load(item.path, item.name, Layout()))
        if kind == "text":
            return column_list(item.path)
        recording = self._read(item)
        if recording.epoched:
            return f"the metadata {listed(recording.columns, 30)}" if recording.columns else "no metadata"
        return f"the channels {listed(recording.channels)}"

    def _read(self, item: Item) -> Recording:
        recipe, kind = self._recipe, format_of(item.path)
        layout = Layout.of(recipe)
        if kind == "array":
            if self._arrays is None or self._arrays.path != item.path:
                self.close()
                self._arrays = ArrayFile(item.path)
            return self._arrays.recording(item, recipe)
        if kind == "xdf":
            return read_xdf(item.path, item.name, layout)
        if kind == "mne":
            return read_recording(item.path, item.name, layout, recipe.labels)
        # `data.labels` names a column of this file only where no table gives the classes.
        own_events = "event" not in item.marks and "onset" not in item.marks and not item.annotations
        if own_events and not (layout.labels or item.marks or bids.sidecars(item.path)):
            layout = replace(layout, labels=recipe.labels)
        if kind == "text":
            return read_text(item.path, item.name, layout)
        return read_matlab(item.path, item.name, layout, events=own_events)

    def close(self) -> None:
        if self._arrays:
            self._arrays.close()
        self._arrays = None

    def _marked(self, recording: Recording, item: Item) -> pd.DataFrame:
        """Return the trials that a table or a path gives."""
        marks = dict(item.marks)
        if not recording.continuous and "onset" in marks:
            raise UserError(f"The table gives onsets in {item.name}, which is already cut into trials.")
        if not recording.continuous or not table_gives_trials(item, self._recipe):
            return recording.cues.assign(**{key: v[0] for key, v in marks.items() if key != "duration"})
        onsets = np.array(marks.pop("onset", [0.0]))
        rest = 0.0 if "onset" in item.marks else recording.seconds
        durations = [rest if given is None else given for given in marks.pop("duration", [None])]
        cues = make_cues(marks.pop("event", [""] * len(onsets)), onsets, durations, **marks)
        if "onset" not in item.marks:
            return cues
        cues = across_gaps(cues, recording, self._recipe.revision)
        if cues["onset"].max() >= recording.seconds:
            raise UserError(
                f"The table has a trial at {onsets.max():g} s in {item.name}, which lasts "
                f"{recording.seconds:g} s. Onsets are in seconds from its start."
            )
        return cues


def table_gives_trials(item: Item, recipe: Recipe) -> bool:
    """Whether the table's rows are the trials. Otherwise the file's events are, with the row's ratings."""
    return "event" in item.marks or "onset" in item.marks or (bool(item.marks) and not recipe.chooses_events)

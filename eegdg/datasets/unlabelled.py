"""Trials from recordings whose events are of no use: windows side by side, with no label."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from eegdg.core.errors import UserError
from eegdg.datasets.cache import SubjectSource
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording, make_cues


def without_labels(source: SubjectSource, recipe: Recipe) -> SubjectSource:
    if recipe.window is None:
        raise UserError("Unlabelled data needs a length of trial. Set it: --data.window='[0, 4]'.")
    begin, end = recipe.window
    lead = -min(0, begin, (recipe.baseline and recipe.baseline[0]) or 0)

    def read() -> Iterator[Recording]:
        for recording in source.read():
            if recording.continuous:
                onsets = np.arange(lead, recording.seconds - end + 1e-9, end - begin)
                yield recording.with_cues(make_cues([""] * len(onsets), onsets))
            else:
                yield replace(recording, cues=recording.cues.assign(event=""))

    return replace(source, key=[source.key, "unlabelled"], read=read)

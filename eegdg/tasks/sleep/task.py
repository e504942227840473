"""The task of sleep staging."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import pandas as pd

import eegdg
from eegdg import Section, Task, Trials
from eegdg.tasks.sleep.nights import hypnogram, nights
from eegdg.tasks.sleep.stages import STAGES, stage_of, stages_among

#: The seconds of wake that are kept before the first sleep and after the last, as is usual with Sleep-EDF.
WAKE_KEPT = 30 * 60
#: Names that a decoder knows whatever those of its training nights were.
_USUAL = (*STAGES, "R", "Wake", "N4", *(f"Sleep stage {each}" for each in [*"W1234R", "N1", "N2", "N3"]))


class Sleep(Task):
    """Sleep staging: the five AASM stages of each 30 s epoch, from its features and those of its neighbours.

    Data looks like it where the classes are stages of sleep. The report adds each stage's F1 and hypnograms,
    and `predict` adds a hypnogram and each night's statistics.
    """

    config = {
        "include": ["methods/stager"],
        "data": {
            "reference": None,  # the derivations of a polysomnogram are referenced already
            "band": [0.3, None],  # the upper edge is left to the resampling, so that any rate can be read
            "sfreq": 100,
            "window": None,
            "sliding": [30, 30],
            "tiled": True,
            "neighbours": [10, 10],
        },
        # For a network that is chosen later.
        "optimizer": {"name": "adamw", "lr": 0.003, "weight_decay": 0.05},
        "scheduler": "cosine",
        "trainer": {"max_epochs": 15, "gradient_clip_val": None},
    }
    precedence = -2
    headline = "kappa"
    maps_labels = True
    averages = "spectrum"
    average_channels = ("C4-M1", "C3-M2", "C4-A1", "C3-A2", "FPZ-CZ", "PZ-OZ", "C3", "C4", "Cz")
    skipped_controls = {
        **dict.fromkeys(("cue_response", "mid_trial"), "there is no cue."),
        **dict.fromkeys(("recording", "order"), "stages of sleep come in bouts by nature."),
    }
    slow_waves = True

    def looks_like(self, trials: Trials) -> str | None:
        if len(stages_among(trials.classes)) == len(trials.classes) > 2:
            return "The classes are stages of sleep."
        return None

    def events(self, counts: Mapping[str, float]) -> dict[str, str] | None:
        found = stages_among(counts)
        events = dict(found)
        for name in _USUAL:
            if stage_of(name) in found.values():
                events[name] = str(stage_of(name))
        return dict(sorted(events.items(), key=lambda event: STAGES.index(event[1]))) or None

    def cues(self, cues: pd.DataFrame) -> pd.DataFrame:
        """Leave out the wake that lies over half an hour before the first sleep, or after the last."""
        asleep = cues[[stage_of(label) != "W" or label == "0" for label in cues["label"]]]
        if asleep.empty:
            return cues
        start, stop = (
            asleep["onset"].min() - WAKE_KEPT,
            (asleep["onset"] + asleep["duration"]).max() + WAKE_KEPT,
        )
        return cues[(cues["onset"] + cues["duration"] > start + 1e-3) & (cues["onset"] < stop - 1e-3)]

    def report(self, result: eegdg.Result) -> Iterator[Section]:
        # Every command imports the tasks, and only a report needs the libraries behind this module.
        from eegdg.tasks.sleep.sections import hypnograms_section, stages_section

        [*classes] = result["data"]["classes"].values()
        if len(classes) == 1:
            yield stages_section(result.predictions, classes[0])
            yield hypnograms_section(result.predictions, classes[0])

    def summaries(self, predictions: pd.DataFrame) -> dict[str, pd.DataFrame]:
        stages = hypnogram(predictions)
        return {"hypnogram": stages, "nights": nights(stages)}

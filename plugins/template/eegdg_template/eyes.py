"""A task."""

import re
from collections.abc import Iterator, Mapping

import pandas as pd
from matplotlib.figure import Figure
from sklearn.metrics import f1_score

from eegdg import Result, Section, Task, Trials

STATES = ["closed", "open"]
#: Seconds at the start of a block, in which the eyes still move.
SETTLING = 2.0


class Eyes(Task):
    """Blocks with open and closed eyes, in windows of 2 s."""

    config = {
        "include": ["methods/spectral"],
        "preprocess": {"align": False},
        "data": {"reference": None, "band": [1, 45], "sfreq": 100, "window": None, "sliding": [2, 2]},
    }
    headline = "kappa"
    average_channels = ("Oz", "O1", "O2")
    skipped_controls = {"eyes": "the eyes are what this task is about."}

    def looks_like(self, trials: Trials) -> str | None:
        return "The classes are open and closed eyes." if sorted(trials.classes) == STATES else None

    def events(self, counts: Mapping[str, float]) -> dict[str, str] | None:
        """Take annotations such as `Eyes open` and `eyes_closed`."""
        classes = {}
        for event in counts:
            if found := re.fullmatch(r"eyes[ _-]?(open|closed)", event.lower()):
                classes[event] = found[1]
        return classes if set(classes.values()) == set(STATES) else None

    def cues(self, cues: pd.DataFrame) -> pd.DataFrame:
        settled = cues.assign(onset=cues["onset"] + SETTLING, duration=cues["duration"] - SETTLING)
        return settled[settled["duration"] > 0]

    def report(self, result: Result) -> Iterator[Section]:
        rows = result.predictions
        scores = f1_score(rows["label"], rows["prediction"], labels=STATES, average=None, zero_division=0)
        table = pd.DataFrame({"Eyes": STATES, "F1": scores})
        yield Section("f1", "F1 by state", "Over all test windows.", table)

        recordings = rows.groupby(["seed", "subject", "session", "run"])
        _, first = next(iter(recordings))
        figure = Figure((7.2, 1.6), layout="constrained")
        axes = figure.add_subplot(xlabel="Time (s)", ylabel="P(closed)")
        axes.step(first["onset"], first["label"] == "closed", where="post", color="grey")
        axes.plot(first["onset"], first["p_closed"], ".")
        yield Section("course", "One recording", "Dots are predictions, and the line is the truth.", figure)

    def summaries(self, predictions: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """List the moments at which the predicted state changes."""
        recording = ["subject", "session", "run"]
        before = predictions.groupby(recording)["prediction"].shift()
        changes = predictions[predictions["prediction"] != before]
        return {"changes": changes[[*recording, "onset", "prediction"]]}

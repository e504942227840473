"""Regression: a number for each person, recording or trial."""

import pandas as pd

from eegdg import Task, Trials, Value
from eegdg.tasks.recordings import by_recording


class Regression(Task):
    """A number such as age or depth of anaesthesia: ridge regression on band powers and band covariances.

    Setting `data.target` chooses it. It aligns nothing, since that would erase a value which is constant for
    a person. `predict` adds each recording's mean value.
    """

    config = {
        "include": ["methods/ridge"],
        "data": {
            "reference": None,  # an average would empty a cap of few channels
            "notch": [50, 60],
            "band": [0.5, 45],
            "sfreq": 100,
            "window": None,
            "sliding": [4, 4],
        },
        # For a network that is chosen later.
        "optimizer": {"name": "adamw", "lr": 0.01, "weight_decay": 0.05},
        "scheduler": "cosine",
        "trainer": {"max_epochs": 30, "gradient_clip_val": None},
    }
    chosen_by = ("target",)
    precedence = -1
    headline = "mae"
    averages = "spectrum"
    average_channels = ("Fz", "Cz", "Oz", "O1", "Pz")
    slow_waves = True

    def looks_like(self, trials: Trials) -> str | None:
        if isinstance(trials.target, Value):
            return f"The target, {trials.target.name}, is a number."
        return None

    def summaries(self, predictions: pd.DataFrame) -> dict[str, pd.DataFrame]:
        return {"recordings": by_recording(predictions, ["prediction"])}

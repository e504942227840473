"""Diagnosis and states from resting EEG."""

import pandas as pd

from eegdg import Task, Trials
from eegdg.tasks.recordings import by_recording


class Diagnosis(Task):
    """Resting EEG with a label for each person or recording: 4 s windows, band powers and band covariances.

    Data looks like it where each person has one class. `predict` adds each recording's mean probabilities.
    """

    config = {
        "include": ["methods/resting"],
        "data": {
            "reference": None,  # an average would empty a cap of few channels
            "notch": [50, 60],  # mains hum differs between clinics, and so often between groups
            "band": [1, 45],
            "sfreq": 100,
            "window": None,
            "sliding": [4, 4],
        },
        # For a network that is chosen later.
        "class_weights": "balanced",
        "optimizer": {"name": "adamw", "lr": 0.01, "weight_decay": 0.05},
        "scheduler": "cosine",
        "trainer": {"max_epochs": 30, "gradient_clip_val": None},
    }
    precedence = -2
    labels_people = True
    averages = "spectrum"
    average_channels = ("Fz", "Cz", "Oz", "O1", "Pz")
    skipped_controls = dict.fromkeys(("cue_response", "mid_trial"), "there is no cue.")
    slow_waves = True

    def looks_like(self, trials: Trials) -> str | None:
        if not trials.classes or not trials.sfreq:
            return None
        labels = trials.table[f"y_{next(iter(trials.targets))}"]
        known = labels >= 0
        classes_of_person = labels[known].groupby(trials.table["subject"][known]).nunique()
        if len(classes_of_person) > 1 and (classes_of_person == 1).all():
            return "Each person has one label, as in a diagnosis."
        return None

    def summaries(self, predictions: pd.DataFrame) -> dict[str, pd.DataFrame]:
        columns = [name for name in predictions if name.startswith("p_")]
        recordings = by_recording(predictions, columns)
        likeliest = recordings[columns].fillna(-1).idxmax(axis=1).str.removeprefix("p_")
        recordings["prediction"] = likeliest.where(recordings["windows"] > 0)
        return {"recordings": recordings}

"""Simulated recordings on disk, and runs on them that are small but learn."""

import mne
import numpy as np
from recording_files import save

import eegdg
from eegdg.datasets import simulation

CHANNELS = ["FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4"]
TRIALS = 24


def recording(subject, run, labels=None):
    labels = np.random.default_rng([subject, run]).permutation(TRIALS) % 2 if labels is None else labels
    signal, onsets = simulation.simulate(CHANNELS, 2 * np.eye(4)[labels], 0, subject, 1, run)
    raw = mne.io.RawArray(signal * 1e-6, mne.create_info(CHANNELS, simulation.SFREQ, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(onsets, 0, np.array(["T1", "T2"])[labels]))


def save_study(folder):
    for subject in range(1, 6):
        for run in (1, 2):
            save(recording(subject, run), folder / f"S{subject}R{run}.fif")


def fit_study(study, out, *configs, **overrides):
    base = {
        "data": {
            "name": "files",
            "path": f"{study}/S{{subject}}R{{run}}.fif",
            "events": {"T1": "left", "T2": "right"},
            "subjects": "1-4",
            "window": [0.5, 2.5],
        },
        "protocol": {"folds": 2, "validation": 0},
        "model": {"filters": 4, "kernel": 16, "input_dropout": 0, "kaiming": False},
        "batch": {"size": 16},
        "optimizer": {"name": "adam", "lr": 0.01},
        "selection": "last",
        "trainer": {"max_epochs": 10},
    }
    return eegdg.fit(base, *configs, out=out, **overrides)


def p(frame):
    return frame.filter(like="p_").to_numpy()


def accuracy(frame):
    return (frame["label"] == frame["prediction"]).mean()

import re

import mne
import numpy as np
import pandas as pd
import pytest

from eegdg import Trials, UserError
from eegdg.datasets.files import Files

AGES = [19] * 8 + [20] * 4 + [18] * 3 + [21, 22, 24, 27, 29]
RANDOM = np.random.default_rng(0)


def by_person(values):
    return np.repeat(values, 6), np.repeat(np.arange(len(values)), 6)


def by_trial(values):
    return np.asarray(values), np.arange(len(values)) * 4 // len(values)


@pytest.mark.parametrize(
    ("y", "subject"),
    [
        by_person(AGES),
        by_person(np.arange(20, 32)),
        by_person([19, 20, 21] * 4),
        by_person([f"{age} years" for age in AGES] + ["unknown"]),
        by_person(["1,5", "2,25", "3,5", "0,75"]),
        by_trial(RANDOM.normal(40, 6, 800).round().astype(int)),
    ],
)
def test_measurements_are_refused_unless_they_are_listed_as_classes(y, subject):
    x = np.ones((len(y), 2))
    with pytest.raises(UserError, match="continuous measurement"):
        Trials.from_arrays(x, y, subject=subject)
    assert len(Trials.from_arrays(x, y, subject=subject, classes=np.unique(y)).classes) == len(set(y))


@pytest.mark.parametrize(
    ("y", "subject"),
    [
        by_person([1, 2, 3, 4, 1, 1]),
        by_person([769, 770] * 2),
        by_person([10, 20, 30] * 3),
        by_trial([769, 770, 771, 772] * 8),
        by_trial(RANDOM.integers(1, 41, 240)),
        by_trial(np.tile(np.round(8 + 0.2 * np.arange(40), 1), 2)[1:]),
        by_trial(np.tile([0] * 12 + list(range(1, 13)), 4)),
        by_trial(RANDOM.choice(6, 400, p=[0.3, 0.05, 0.4, 0.05, 0.02, 0.18])),
    ],
)
def test_codes_and_frequencies_are_classes(y, subject):
    assert len(Trials.from_arrays(np.ones((len(y), 2)), y, subject=subject).classes) == len(set(y))


@pytest.mark.parametrize("route", ["path", "table", "participants", "array", "metadata"])
def test_ages_are_refused_by_any_route_and_the_advice_works(route, tmp_path):
    ages, info = [21, 25, 33, 47], mne.create_info(["C3", "Cz", "C4"], 100, "eeg")
    for person, age in enumerate(ages):
        x = np.random.default_rng(person).normal(0, 10, (2, 3, 400))
        raw = mne.io.RawArray(np.hstack(x) * 1e-6, info, verbose="error")
        raw.save(tmp_path / f"s{person}_{age}_raw.fif", verbose="error")
        raw.save(tmp_path / f"sub-{person}_task-rest_eeg.fif", verbose="error")
        np.savez(tmp_path / f"s{person}.npz", X=x, age=[age] * 2, sfreq=100, ch_names=info.ch_names)
        if route == "metadata":
            epochs = mne.EpochsArray(x * 1e-6, info, verbose="error")
            epochs.metadata = pd.DataFrame({"age": [age] * 2})
            epochs.save(tmp_path / f"s{person}-epo.fif", verbose="error")
    rows = [f"s{person}_{age}_raw.fif\t{person}\t{age}" for person, age in enumerate(ages)]
    table = tmp_path / ("participants.tsv" if route == "participants" else "list.tsv")
    table.write_text("\n".join(["file\tsubject\tage", *rows]))
    path = {
        "path": "s{subject}_{label}_raw.fif",
        "table": "list.tsv",
        "participants": "sub-{subject}_task-rest_eeg.fif",
        "array": "s{subject}.npz",
        "metadata": "s{subject}-epo.fif",
    }[route]
    options = {"path": tmp_path / path, "labels": None if route == "path" else "age"}
    with pytest.raises(UserError, match="continuous measurement") as refusal:
        Files(**options).load()
    name, threshold = re.search(r"--data.ratings='\{(\w+): (.+?)\}'", str(refusal.value)).groups()
    trials = Files(**options, ratings={name: float(threshold)}).load()
    assert trials.table.groupby("subject")[f"y_{name}"].max().tolist() == [0, 0, 1, 1]
    valued = Files(**options, target=re.search(r"--data.target=(\w+)", str(refusal.value))[1]).load()
    assert valued.table.groupby("subject")["y_label"].max().tolist() == ages
    assert len(Files(**options, classes=list(map(str, ages))).load().classes) == 4

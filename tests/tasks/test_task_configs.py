"""Each task goes from files to a score and a decoder, on any cap, and stacks with data and methods."""

import mne
import numpy as np
import pytest
from methods.one_fold import SHORT, TINY, first_fold, planned
from task_trials import erps, flicker, resting

import eegdg

pytestmark = pytest.mark.slow
CAPS = pytest.mark.parametrize(("channels", "sfreq"), [(3, 128), (20, 500)])
CLASSES = ["8.57", "12", "rest"]


def as_epochs(folder, x, y, who, classes, sfreq):
    names = [f"E{number}" for number in range(x.shape[1])]
    for person in np.unique(who):
        mine = who == person
        np.savez(
            folder / f"{person}.npz", X=x[mine], y=np.array(classes)[y[mine]], sfreq=sfreq, ch_names=names
        )
    return str(folder / "*.npz")


def fit(task, path, folder):
    return eegdg.fit(
        f"tasks/{task}", data={"path": path}, protocol={"test": "0-1", "validation": 0}, out=folder / "run"
    )


@CAPS
def test_p300_on_epochs_shorter_than_its_window(channels, sfreq, tmp_path):
    data = erps(channels, sfreq, seconds=0.75, people=4, trials=60)
    result = fit("p300", as_epochs(tmp_path, *data, ["nontarget", "target"], sfreq), tmp_path)
    assert (result.headline, result.access) == ("auroc", "none") and result.metrics["auroc"] > 0.85


@CAPS
def test_ssvep_reads_the_frequencies_from_the_classes_and_its_decoder_loads(channels, sfreq, tmp_path):
    x, y, who = flicker((8.57, 12, None), channels, sfreq, seconds=1.5, people=4, trials=8, size=4)
    x += 20 * np.sin(2 * np.pi * 60 * np.arange(x.shape[-1]) / sfreq)  # mains, at the fifth harmonic of 12 Hz
    result = fit("ssvep", as_epochs(tmp_path, x, y, who, CLASSES, sfreq), tmp_path)
    assert result.access == "none" and result.metrics["accuracy"] > 0.85 and result["window_lengths"]
    decoder = eegdg.Decoder.load(result.path / "folds/test-seed0/decoder")
    assert np.mean(decoder.predict(tmp_path / "1.npz")["prediction"] == np.array(CLASSES)[y[who == 1]]) > 0.85


@pytest.mark.parametrize(("per_person", "access"), [(True, "none"), (False, "transductive")])
def test_diagnosis_centres_each_person_only_if_that_keeps_the_label(per_person, access, tmp_path):
    x, y, who = resting(per_person, sfreq=128, people=8)
    info = mne.create_info(["Fz", "Cz", "Pz"], 128, "eeg")
    for person, label in sorted({*zip(who, y, strict=True)}):
        signal = np.hstack(x[(who == person) & (y == label)]) * 1e-6
        mne.io.RawArray(signal, info, verbose=False).save(tmp_path / f"{person}_{'ab'[label]}_raw.fif")
    result = fit("diagnosis", str(tmp_path / "{subject}_{label}_raw.fif"), tmp_path)
    assert result.access == access and result.metrics["accuracy"] > 0.9


@pytest.mark.parametrize("task", ["p300", "ssvep", "diagnosis"])
@pytest.mark.parametrize(("method", "model"), [("coral", "eegnet"), ("tangent-space", "tangent_space")])
def test_a_task_stacks_with_data_and_methods(task, method, model):
    data = {"data": {"window": [0, 4], "frequencies": [10, 13]}}
    plan = planned(f"tasks/{task}", "data/simulated", TINY, data, f"methods/{method}", SHORT)
    assert plan.method.stages[-1].model.name == model
    assert plan.config["data"]["band"] == planned(f"tasks/{task}").config["data"]["band"]
    first_fold(plan)

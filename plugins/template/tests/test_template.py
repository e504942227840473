import mne
import numpy as np
import pytest
import torch
from eegdg_template.compactness import scatter
from eegdg_template.study import Study

import eegdg
from eegdg.testing import check_plugin


@pytest.mark.parametrize(
    "group, name",
    [
        ("losses", "template_compactness"),
        ("transforms", "template_gain"),
        ("models", "template_power"),
        ("datasets", "template_rhythms"),
        ("tasks", "template_eyes"),
    ],
)
def test_conformance(group, name):
    check_plugin(group, name)


def test_scatter_of_a_worked_example():
    # The class means are 1 and 5, so the gaps are 1, 1 and 0. The third class is absent.
    features, labels = torch.tensor([[0.0], [2.0], [5.0]]), torch.eye(3)[[0, 0, 1]]
    assert scatter(features, labels).item() == pytest.approx(2 / 3)


def test_gains_have_the_spread_that_was_asked_for():
    torch.manual_seed(0)
    transform = eegdg.create("transforms", "template_gain", spread=0.3)
    gains = transform(eegdg.Batch(eegdg.View(torch.ones(1000, 4, 2)))).main.x
    assert gains.log().std().item() == pytest.approx(0.3, rel=0.05)


def test_the_study_gives_a_trial_for_each_cue(tmp_path):
    (tmp_path / "ann").mkdir()
    volts = np.random.default_rng(0).normal(0, 1e-5, (4, 2000))
    raw = mne.io.RawArray(volts, mne.create_info(["C3", "Cz", "C4", "Pz"], 100, "eeg"))
    raw.set_annotations(mne.Annotations([1, 7, 13], 0, ["T2", "T0", "T1"])).save(tmp_path / "ann/1_2_raw.fif")
    study = Study(tmp_path, window=(0, 2))
    study.cache = str(tmp_path / "cache")
    trials = study.load()
    assert (trials.x.shape, trials.y.tolist(), set(trials.table["run"])) == ((2, 4, 200), [1, 0], {"2"})


def test_the_method_decodes_new_subjects(tmp_path):
    result = eegdg.fit("template/data", "template/method", out=tmp_path, trainer={"max_epochs": 40})
    assert result.metrics["accuracy"] > 0.8


def test_the_task_is_chosen_from_the_annotations_and_adds_to_the_report(tmp_path):
    times = np.arange(6000) / 100
    closed = times // 10 % 2 == 1
    for subject in range(4):
        volts = np.random.default_rng(subject).normal(0, 1e-5, (2, len(times)))
        volts += 2e-5 * closed * np.sin(2 * np.pi * 10 * times)
        raw = mne.io.RawArray(volts, mne.create_info(["O1", "O2"], 100, "eeg"))
        raw.set_annotations(mne.Annotations(np.arange(0, 60, 10), 10, ["Eyes open", "Eyes closed"] * 3))
        raw.save(tmp_path / f"p{subject}_raw.fif")
    result = eegdg.fit(data={"path": f"{tmp_path}/p{{subject}}_raw.fif"}, out=tmp_path / "run")
    assert (result["task"], result.headline) == ("template_eyes", "kappa") and result.metrics["kappa"] > 0.9
    assert (result.predictions["onset"] % 10 >= 2).all()
    assert "F1 by state" in (result.path / "report.html").read_text(encoding="utf-8")

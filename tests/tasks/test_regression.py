"""Regression goes from a table of recordings to a decoder, and aligns no person's value away."""

import re
import shlex
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

import eegdg
from eegdg.cli.main import main
from eegdg.config.load import Request, load_config
from eegdg.run.choices import plan_for_data, plan_request
from eegdg.run.run import open_run

DOCS = Path(__file__).parents[2] / "docs" / "tasks"
TINY = {"data": {"subjects": 5, "sessions": 1, "trials": 8, "channels": 4, "target": "age"}}


class Ages(eegdg.DataModule):
    """Feature vectors with a value, from a dataset that knows no `data.target`."""

    def load(self):
        x = np.random.default_rng(0).normal(size=(20, 3))
        return eegdg.Trials.from_arrays(x, x[:, 0], subject=np.arange(20) // 5, target="age")


class Emotions(eegdg.DataModule):
    def __init__(self, target: str):
        super().__init__()


def planned(*configs):
    request = Request.read(configs)
    return plan_for_data(request, plan_request(request))


def save_person(path, age):
    """24 s of noise, with an alpha rhythm that slows and fades with age."""
    random, times = np.random.default_rng(age), np.arange(24 * 128) / 128
    volts = random.normal(0, 1e-5, (3, len(times)))
    volts[2] += 3e-5 * np.exp(-age / 40) * np.sin(2 * np.pi * (12 - age / 80) * times)
    raw = mne.io.RawArray(volts, mne.create_info(["Fz", "Cz", "Oz"], 128, "eeg"), verbose="error")
    path.parent.mkdir(exist_ok=True)
    raw.export(path, verbose="error")


def follow(page):
    """Write the files of a page's first section, and run its commands."""
    text = (DOCS / page).read_text(encoding="utf-8").split("\n## A value that changes")[0]
    for body, file in re.findall(r"```\w+\n(# (\w+\.py)\n.*?)```", text, re.DOTALL):
        Path(file).write_text(body, encoding="utf-8")
    for command in re.findall(r"^eegdg (.*)", text, re.MULTILINE):
        assert main(shlex.split(command)) == 0, command


def test_a_target_chooses_the_task_unless_the_user_names_one():
    config = load_config([], [("data.target", "age")])
    assert (config["task"], config["method_name"], config["metric"]) == ("regression", "ridge", "mae")
    assert load_config([{"task": None}], [("data.target", "age")])["task"] is None
    assert "data.target is set" in planned(TINY)[0].notes[0]
    assert load_config([{"data": {"name": Emotions, "target": "valence"}}])["task"] is None


def test_the_task_without_a_target_asks_for_one(tmp_path):
    save_person(tmp_path / "p1.edf", 30)
    for data in ({"subjects": 2, "trials": 4, "channels": 3}, {"path": f"{tmp_path}/p{{subject}}.edf"}):
        with pytest.raises(eegdg.UserError, match=r"tasks/regression needs data\.target"):
            planned("tasks/regression", {"data": data})


def test_data_whose_target_is_a_value_chooses_the_task():
    plan, _ = planned({"data": {"name": Ages}})
    assert (plan.config["task"], plan.method_name) == ("regression", "ridge")


@pytest.mark.parametrize(
    "method",
    [
        {},
        "methods/erm",
        "methods/coral",
        "methods/tangent-space",
        {"model": "shallow"},
        {"task": None, "model": "eegnet"},
        {"preprocess": {"align": {"optional": True}}},
    ],
)
def test_a_value_that_is_constant_for_a_person_is_not_aligned_away(method, tmp_path):
    plan, trials = planned(TINY, method)
    run = open_run(plan, tmp_path, trials)
    assert [stage.preprocess for stage in run.plan.method.stages] == [()] and run.access == "none"


@pytest.mark.slow
def test_every_command_takes_trials_that_are_shorter_than_the_sliding_window(tmp_path, capsys):
    rng, path = np.random.default_rng(0), tmp_path / "short.npz"
    x, rating = 10 * rng.normal(size=(32, 2, 200)), rng.uniform(size=32)
    np.savez(path, X=x, rating=rating, subject=np.arange(32) // 8, sfreq=100, ch_names=["C3", "C4"])
    data = [f"--data.path={path}", "--data.target=rating"]
    assert main(["prepare", *data]) == main(["inspect", *data]) == 0
    printed = capsys.readouterr().out
    assert "Ready: 32 trials" in printed and "too short" not in printed
    swept = ["--over", "config=methods/ridge,methods/tangent-space", "--protocol.folds=2"]
    assert main(["sweep", *data, *swept, "--out", str(tmp_path / "sweep")]) == 0
    assert len(pd.read_csv(tmp_path / "sweep/predictions.csv")) == 32
    _, module = eegdg.build("methods/erm", data={"path": str(path), "target": "rating"})
    assert len(module.train_dataloader())


def test_sliding_windows_give_way_to_short_trials(tmp_path):
    assert load_config([TINY], [("data.window", [0, 2])])["data"]["sliding"] is None
    assert load_config([TINY], [("data.window", [0, 8])])["data"]["sliding"] == [4, 4]
    for person in range(3):
        x = np.random.default_rng(person).normal(0, 10, (10, 2, 150))
        np.savez(tmp_path / f"p{person}.npz", X=x, effort=x[:, 0].std(1), sfreq=100, ch_names=["Fz", "Pz"])
    plan, trials = planned({"data": {"path": f"{tmp_path}/p{{subject}}.npz", "target": "effort"}})
    assert (plan.method_name, trials.x.shape) == ("ridge", (30, 2, 150))


@pytest.mark.slow
def test_the_page_goes_from_a_table_of_recordings_to_a_new_persons_age(tmp_path, monkeypatch):
    pytest.importorskip("onnxruntime")
    monkeypatch.chdir(tmp_path)
    ages = list(range(20, 80, 5))
    files = [f"p{age}.edf" for age in ages]
    for file, age in zip(files, ages, strict=True):
        save_person(Path("study", file), age)
    pd.DataFrame({"file": files, "subject": range(len(ages)), "age": ages}).to_csv(
        "study/people.csv", index=False
    )
    save_person(Path("new/person.edf"), 33)
    follow("regression.md")
    result = eegdg.Result("runs/age")
    assert result.metrics["mae"] < 6 and result.above_chance and result.notices == []
    assert pd.read_csv("ages-recordings.csv")["prediction"].tolist() == pytest.approx([33], abs=6)
    assert Path("age.onnx").exists()


@pytest.mark.slow
def test_the_page_on_a_task_of_your_own_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    follow("your-own.md")
    assert eegdg.Result("runs/movement").headline == "kappa"
    assert "Recall by class" in Path("runs/movement/report.html").read_text(encoding="utf-8")

"""What tasks add to a report: class averages, a speller's repetitions, and the transfer rate."""

import json

import numpy as np
import pandas as pd
import pytest
from run_folders import numbered, predictions, write_run
from scipy import stats

import eegdg
from eegdg.report.task_sections import signal_figures, task_sections
from eegdg.results.averages import Averages, class_averages
from eegdg.results.run_folder import RunFolder
from eegdg.tasks.speller import by_repetitions
from eegdg.tasks.transfer_rate import transfer_rate

CLASSES = ["other", "target"]


def oddball(gain, bias, trials=80):
    """Eight subjects' predictions, of which one in eight is of a target."""
    y = np.tile(np.arange(trials) % 8 == 0, 8).astype(int)
    odds = gain * (y + np.random.default_rng(0).standard_normal(y.shape)) + bias
    p, names = 1 / (1 + np.exp(-odds)), np.array(CLASSES)
    frame = predictions(numbered([0] * 8), trials=trials, classes=CLASSES)
    return frame.assign(label=names[y], prediction=names[(p > 0.5).astype(int)], p_other=1 - p, p_target=p)


def sections(folder, **results):
    stored = json.loads((write_run(folder, oddball(1, 0)) / "results.json").read_text())
    (folder / "results.json").write_text(json.dumps(stored | results))
    run = RunFolder.open(folder)
    return task_sections(run) | signal_figures(run)


def test_repetitions_follow_the_gaussian_model():
    table, items = by_repetitions(oddball(1, 0, trials=1600), CLASSES)
    means = table.groupby("repetitions")[["auroc", "accuracy"]].mean()
    shift, z = np.sqrt(means.index.to_numpy()), stats.norm.ppf(np.linspace(0.0005, 0.9995, 1000))[:, None]
    assert items == 8 and means["auroc"].to_numpy() == pytest.approx(stats.norm.cdf(shift / 2**0.5), abs=0.03)
    assert means["accuracy"].to_numpy() == pytest.approx((stats.norm.cdf(z + shift) ** 7).mean(0), abs=0.05)
    constant, _ = by_repetitions(oddball(0, -2), CLASSES)
    assert constant["accuracy"].to_numpy() == pytest.approx(1 / 8)


def test_transfer_rate_of_worked_examples():
    # 2 bits a second; 1 - H(0.9) = 0.531 bits in 2 s; nothing below chance
    assert transfer_rate(np.array([1, 0.1]), 4, np.array([0.5, 1])) == pytest.approx([120, 0])
    assert transfer_rate(np.array([0.9]), 2, np.array([1.5])) == pytest.approx([0.531 * 30], abs=0.01)


def test_a_run_gets_the_sections_of_its_task_or_of_the_one_that_its_data_looked_like(tmp_path):
    assert sections(tmp_path / "none") == {}
    hint = {"kind": "looks_like_p300", "text": "Rare."}
    svg = sections(tmp_path / "hinted", notices=[hint])["repetitions"].svg
    assert "Right choice among 8" in svg and "<title>1: " in svg and "tip:" not in svg
    assert "eegdg sweep" in sections(tmp_path / "one", task="ssvep")["one-length"].caption
    lengths = [{"seconds": seconds, "subjects": {"1": 0.6, "2": 0.9}} for seconds in (1, 2)]
    drawn = sections(tmp_path / "lengths", task="ssvep", window_lengths=lengths)
    assert list(drawn) == ["window-lengths", "transfer-rate"]


def planted(y, **options):
    """A 12 Hz rhythm in the second of two seconds, whose amplitude is 5 y."""
    t, x = np.arange(200) / 100, np.random.default_rng(0).standard_normal((len(y), 3, 200))
    x[:, :2] += 5 * y[:, None, None] * np.sin(2 * np.pi * 12 * t) * (t >= 1)
    subject = np.arange(len(y)) // 40
    return eegdg.Trials.from_arrays(x, y, sfreq=100, channels=["C3", "Pz", "C4"], subject=subject, **options)


@pytest.mark.parametrize(("task", "kind"), [("p300", "erp"), ("ssvep", "spectrum"), (None, "erd")])
def test_class_averages_show_what_was_planted(task, kind, tmp_path):
    trials = planted(np.arange(80) % 2)
    class_averages(trials, task).write(tmp_path)
    found = Averages.read(tmp_path)
    gain = (found.values[1] - found.values[0])[0]
    peak = np.unravel_index(gain.argmax(), gain.shape)
    assert found.kind == kind
    assert kind == "erp" or found.hertz[peak[0]] == 12
    assert kind == "spectrum" or found.seconds[peak[-1]] >= 1
    assert kind != "erp" or found.values[1, 0] == pytest.approx(trials.x[1::2, 1].mean(0), abs=1e-3)
    assert "averages" in sections(tmp_path)


def test_a_value_is_averaged_in_thirds():
    found = class_averages(planted(np.arange(90) % 9 + 1.0, target="age"))
    assert (found.kind, found.grouped_by) == ("spectrum", "age")
    assert found.classes == ["1 to 3", "4 to 6", "7 to 9"]
    assert pd.Series(found.values[:, 0, found.hertz == 12][:, 0]).is_monotonic_increasing

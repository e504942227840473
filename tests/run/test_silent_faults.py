"""Runs that once gave a wrong label or score, or lost work, without a word."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import eegdg
from eegdg.config.load import load_config
from eegdg.run.plan import make_plan
from eegdg.run.run import open_run

TINY = {
    "include": ["methods/erm"],
    "data": {"subjects": 2, "sessions": 2, "trials": 10, "channels": 4, "window": [1, 2]},
    "protocol": {"name": "cross_session"},
    "trainer": {"max_epochs": 1},
}
BUILT = []


class Peeking(eegdg.Model):
    def __init__(self, n_channels, n_classes):
        super().__init__()
        self.needs, self.linear = eegdg.Needs(access="transductive"), torch.nn.Linear(n_channels, n_classes)

    def encode(self, x):
        return x.std(-1) - x.std(-1).mean(0)

    def head(self, features):
        return self.linear(features)


def peeking(n_channels, n_classes):
    return Peeking(n_channels, n_classes)


class Unwilling(eegdg.Adapter):
    aligns = True

    def setup(self, shape):
        raise eegdg.NotApplicable("It does not like this data.")


class Counted(eegdg.LossTerm):
    def __init__(self):
        super().__init__()
        BUILT.append(self)

    def setup(self, context):
        context.warn(eegdg.Notice("counted", "It is counted."))

    def forward(self, step):
        return 0 * step.outputs.logits.sum()


def trained(*configs, folder, trials=None):
    run = open_run(make_plan(load_config([TINY, *configs])), folder, trials)
    training = run.training(run.jobs[0], folder=None)
    return training, training.shared()


@pytest.mark.parametrize(
    ("config", "key"),
    [
        ({"preprocess": False, "model": {"name": Peeking}}, "model"),
        ({"preprocess": False, "model": {"name": f"{__name__}:peeking"}}, "model"),
        ({"adapt": {"mine": {"name": Unwilling, "optional": True}}}, "preprocess.align"),
    ],
)
def test_access_is_read_from_the_decoder_and_capped(config, key, tmp_path):
    assert trained(config, folder=tmp_path)[0].levels[key] == "transductive"
    with pytest.raises(eegdg.UserError, match=f"{key} needs transductive access"):
        trained(config, {"protocol": {"access": "causal"}}, folder=tmp_path)


@pytest.mark.slow
def test_a_raised_cap_continues_the_run_which_gets_the_true_label(tmp_path):
    config = {"adapt": {"mine": {"name": Unwilling, "optional": True}}}
    with pytest.raises(eegdg.UserError, match=r"Raise protocol\.access"):
        eegdg.fit(TINY, config, protocol__access="causal", out=tmp_path)
    with pytest.warns(UserWarning, match="steps aside"):
        assert eegdg.fit(TINY, config, out=tmp_path).access == "transductive"
    with pytest.raises(eegdg.UserError, match="had transductive access"):
        eegdg.fit(TINY, config, protocol__access="causal", out=tmp_path)


@pytest.mark.slow
def test_a_plugin_is_built_once_to_plan_and_once_a_fit_and_its_notice_is_shown_once(tmp_path):
    BUILT.clear()
    with pytest.warns(UserWarning) as shown:
        result = eegdg.fit(TINY, losses={"mine": {"name": Counted}}, seeds=[0, 1], out=tmp_path)
    assert len(BUILT) == 3 and [str(each.message) for each in shown].count("It is counted.") == 1
    counted = [notice for notice in result["notices"] if notice["kind"] == "counted"]
    assert counted == [{"kind": "counted", "text": "It is counted.", "fix": ""}]
    assert result["warnings"].count("It is counted.") == 1


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return eegdg.fit(TINY, final=True, out=tmp_path_factory.mktemp("finished") / "run").path


@pytest.fixture
def run(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


@pytest.mark.slow
@pytest.mark.parametrize("also", ["", "decoder", "decoder results.json"])
def test_a_pruned_run_is_not_wiped_by_another_config(run, also):
    for path in (run / name for name in ("folds", "final", *also.split())):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    with pytest.raises(eegdg.UserError, match="different config"):
        eegdg.fit(TINY, seeds=[1], out=run)
    assert (run / "predictions.csv").exists()


@pytest.mark.slow
def test_the_same_command_restores_what_was_lost_or_cut_short(run, finished):
    [table] = run.glob("folds/*/predictions.csv")
    table.write_text("".join(table.read_text().splitlines(True)[:5]))
    (run / "predictions.csv").write_text((run / "predictions.csv").read_text().replace(",", ";"))
    shutil.rmtree(run / "decoder")
    assert eegdg.fit(TINY, final=True, out=run).metrics == eegdg.Result(finished).metrics
    for name in ("predictions.csv", "decoder/weights.safetensors"):
        assert (run / name).read_bytes() == (finished / name).read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "text"), [("final/job.json", ""), ("folds/*/job.json", "{}"), ("run.json", '{"format": 1}')]
)
def test_a_damaged_record_is_named(run, file, text):
    next(run.glob(file)).write_text(text)
    with pytest.raises(eegdg.UserError, match=r"\.json is damaged"):
        eegdg.fit(TINY, final=True, out=run)


@pytest.mark.slow
def test_a_run_folder_of_the_first_release_is_continued(tmp_path):
    stored = Path(__file__).parents[1] / "fixtures/format-1/run"
    run = shutil.copytree(stored, tmp_path / "run")
    (run / "folds/fold2-seed0/job.json").unlink()
    table = run / "folds/fold1-seed0/predictions.csv"
    table.write_text("".join(table.read_text().splitlines(True)[:5]))
    result = eegdg.fit(run / "config.yaml", out=run)
    assert result.complete and json.loads((run / "folds/fold2-seed0/job.json").read_text())["access"]
    assert set(result.predictions["quality"]) == {"ok"}
    again = result.predictions.drop(columns="quality")
    pd.testing.assert_frame_equal(again, eegdg.Result(stored).predictions, atol=1e-4)


ROW = np.arange(120)


@pytest.mark.parametrize(
    ("y", "ids", "protocol", "kinds"),
    [
        (ROW % 2, {}, "within_subject", []),
        (ROW % 10 == 0, {}, "cross_subject", []),
        (ROW // 60, {}, "cross_subject", ["alignment_erases_label"]),
        (ROW // 10 % 2, {"session": ROW // 10 % 2}, "cross_subject", ["alignment_erases_label"]),
        (np.where(ROW < 20, 0, ROW % 2), {}, "cross_subject", ["alignment_erases_label"]),
        (ROW // 10 % 2, {"run": ROW // 10 % 2}, "cross_subject", []),
        (
            ROW // 10 % 2,
            {"run": ROW // 10 % 2},
            {"name": "within_subject", "confounded": "allow"},
            ["recording_is_the_label"],
        ),
    ],
)
def test_classes_that_go_with_recordings_are_warned_of(y, ids, protocol, kinds):
    trials = eegdg.Trials.from_arrays(np.ones((120, 2, 9)), y, subject=ROW // 20, **ids)
    run = open_run(make_plan(load_config(["recipes/ensemble-paper", {"protocol": protocol}])), Path(), trials)
    assert [notice.kind for notice in run.notices()] == kinds


def test_a_seed_must_fit_its_column():
    with pytest.raises(eegdg.UserError, match="seeds cannot be"):
        eegdg.fit(seeds=[10**20])


def test_append_gives_one_hot_rows_to_the_side_without_soft_labels():
    hard = eegdg.View(torch.zeros(1, 3), torch.tensor([[1, 2]]), class_counts=(2, 4))
    soft = eegdg.View(torch.zeros(1, 3), torch.tensor([[0, 0]]), torch.tensor([[0.5, 0.5, 0.5, 0, 0, 0.5]]))
    rows = [[0, 1, 0, 0, 1, 0], soft.soft[0].tolist()]
    assert hard.append(soft).soft.tolist() == rows and soft.append(hard).soft.tolist() == rows[::-1]
    assert hard.append(hard).soft is None

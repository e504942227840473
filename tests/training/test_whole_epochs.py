"""A fit that takes an epoch in one call from Lightning, beside one in which Lightning takes each step."""

import numpy as np
import pytest
import torch
from executors.small import SMALL

import eegdg
from eegdg.config.load import load_config
from eegdg.method.from_config import make_method
from eegdg.training import checkpoint
from eegdg.training.fit_fold import FoldTraining
from eegdg.training.whole_epochs import EpochModule, needs_single_steps

#: Lightning's default, which changes nothing but makes it take each step.
SINGLE_STEPS = {"trainer": {"accumulate_grad_batches": 1}}
BRIEF = {"batch": 8, "trainer": {"max_epochs": 4}}


def train(*configs, folder=None, on_epoch=lambda row, done: None):
    x = np.random.default_rng(0).normal(size=(48, 3, 128))
    trials = eegdg.Trials.from_arrays(x, [0, 1] * 24, sfreq=64, subject=np.repeat([1, 2, 3], 16))
    fold = eegdg.Fold(name="f", train=np.arange(32), validation=np.arange(32, 48), test=np.arange(0))
    training = FoldTraining(make_method(load_config([*configs])), trials, fold, 0, folder, on_epoch)
    return training.shared().models[0][0].state_dict(), training.curves


def assert_same(first, second):
    torch.testing.assert_close(first[0], second[0], rtol=0, atol=0)
    assert first[1] == second[1]


@pytest.mark.parametrize(
    "configs",
    [
        ["recipes/ensemble-paper"],
        ["methods/sam", {"trainer": {"gradient_clip_val": 0.01, "gradient_clip_algorithm": "norm"}}],
        ["methods/mixup", {"trainer": {"check_val_every_n_epoch": 3}}],
        ["methods/erm", {"optimizer": {"name": "torch.optim:LBFGS", "max_iter": 2}}],
    ],
)
def test_the_weights_and_curves_are_those_of_single_steps(configs):
    assert_same(train(*configs, BRIEF), train(*configs, BRIEF, SINGLE_STEPS))


@pytest.mark.parametrize("begun", [{}, SINGLE_STEPS], ids=["in whole epochs", "as earlier releases did"])
@pytest.mark.parametrize("every", [1, 3])
def test_a_resumed_fit_ends_as_an_undisturbed_one(begun, every, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "INTERVAL", 0)
    configs = ["methods/erm", BRIEF, {"trainer": {"check_val_every_n_epoch": every}}]

    def fail(row, done):
        if row["epoch"] == 2:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        train(*configs, begun, folder=tmp_path, on_epoch=fail)
    assert len(checkpoint.load(tmp_path / "train.ckpt")["history"]) == 2
    assert_same(train(*configs, folder=tmp_path), train(*configs))


def test_a_dataset_that_changes_batches_is_shown_each():
    class Scaled(eegdg.DataModule):
        def on_after_batch_transfer(self, batch, dataloader_idx):
            return batch

    [stage] = make_method(load_config(["methods/erm"])).stages
    assert needs_single_steps(stage, Scaled()) and not needs_single_steps(stage, eegdg.DataModule())


@pytest.mark.slow
def test_an_ordinary_run_takes_whole_epochs(tmp_path, monkeypatch):
    started, start = [], EpochModule.on_train_start
    monkeypatch.setattr(EpochModule, "on_train_start", lambda module: started.append(start(module)))
    eegdg.fit(SMALL, jobs=1, out=tmp_path)
    assert started

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch
from lightning import Callback

import eegdg
from eegdg.config.load import load_config
from eegdg.method.from_config import make_method
from eegdg.method.settings.batch import Batching
from eegdg.method.settings.domains import Domains
from eegdg.method.settings.schedulers import Cosine, Steps
from eegdg.training.batches import TrainLoader
from eegdg.training.fit_fold import FoldTraining

SEEN = SimpleNamespace(weights=[], rates=[])


class Watch(Callback):
    def on_train_batch_end(self, trainer, module, *args):
        SEEN.weights.append(module.objective.model.classifier.weight.detach().clone())

    def on_before_optimizer_step(self, trainer, module, optimizer):
        SEEN.rates.append(optimizer.param_groups[0]["lr"])


def train(monkeypatch, **config):
    """Six epochs of two steps on noise. Gives the training and the kept weights of the last layer."""
    monkeypatch.setattr("lightning.pytorch.callbacks.Watch", Watch, raising=False)
    SEEN.weights, SEEN.rates = [], []
    x = np.random.default_rng(0).normal(size=(48, 3, 128))
    trials = eegdg.Trials.from_arrays(x, [0, 1] * 24, sfreq=64, subject=np.repeat([1, 2, 3], 16))
    fold = eegdg.Fold(name="f", train=np.arange(16), validation=np.arange(16, 32), test=np.arange(32, 48))
    trainer = {"max_epochs": 6, "callbacks": [{"class_path": "Watch"}]}
    method = make_method(
        load_config(
            ["recipes/ensemble-paper", {"trainer": trainer, "batch": 8, "optimizer": {"lr": 0.1}}, config]
        )
    )
    training = FoldTraining(method, trials, fold, seed=0)
    return training, training.shared().models[0][0].classifier.weight.detach()


def test_best_keeps_the_weights_of_the_best_validation_epoch(monkeypatch):
    training, kept = train(monkeypatch, selection={"metric": "loss"})
    best = int(np.argmin([row["validation/loss"] for row in training.curves]))
    assert torch.equal(kept, SEEN.weights[2 * best + 1])
    assert training.epochs == {"train": [best + 1]}


def test_last_keeps_the_last_weights_and_the_rate_steps_half_way(monkeypatch):
    _, kept = train(monkeypatch, selection="last")
    assert torch.equal(kept, SEEN.weights[-1])
    assert SEEN.rates == pytest.approx([0.1] * 6 + [0.02] * 6)


def test_average_keeps_the_mean_of_the_late_weights(monkeypatch):
    _, kept = train(monkeypatch, selection={"name": "average", "start": 0.5})
    torch.testing.assert_close(kept, torch.stack(SEEN.weights[6:]).mean(0))


def test_a_stage_starts_from_the_weights_of_its_init(monkeypatch):
    still = {"init": "first", "optimizer": {"lr": 1e-12}}
    _, kept = train(monkeypatch, selection="last", stages={"first": None, "second": still})
    assert len(SEEN.weights) == 24
    torch.testing.assert_close(kept, SEEN.weights[11])


def test_schedules_at_worked_points():
    assert [Steps((0.25, 0.5), 0.1)(at) for at in (0.2, 0.25, 0.9)] == pytest.approx([1, 0.1, 0.01])
    assert [Cosine(0.2)(at) for at in (0.1, 0.2, 0.6, 1)] == pytest.approx([0.5, 1, 0.5, 0])


def view(sizes):
    domain = torch.arange(len(sizes)).repeat_interleave(torch.tensor(sizes))
    rows = torch.arange(len(domain))
    return eegdg.View(rows[:, None].float(), rows % 2, subject=domain, domain=domain)


@pytest.mark.parametrize("seed", range(10))
def test_batches_meet_the_needs_whatever_the_domains_sizes(seed):
    random = np.random.default_rng(seed)
    needs = eegdg.Needs(domains=int(random.integers(2, 5)), trials_per_domain=int(random.integers(2, 9)))
    train = view(random.integers(1, 30, size=random.integers(4, 62)).tolist())
    batches = list(TrainLoader(train, None, Batching(64), needs, seed))
    assert batches
    for batch in batches:
        blocks = batch.main.domain.split(list(batch.main.blocks))
        assert all(len(block.unique()) == 1 and len(block) >= needs.trials_per_domain for block in blocks)
        assert len(batch.main.domain.unique()) == len(blocks) >= needs.domains


def test_a_shuffled_epoch_repeats_no_trial_and_depends_on_the_epoch_alone():
    loader = TrainLoader(view([40, 24]), None, Batching(16), eegdg.Needs(), 0)

    def order(epoch):
        loader.epoch = lambda: epoch
        return torch.cat([batch.main.x[:, 0] for batch in loader]).tolist()

    assert sorted(order(0)) == list(range(64))
    assert order(3) == order(3) != order(4)


def test_domains_are_the_coarsest_level_with_several_and_merge_into_blocks():
    table = pd.DataFrame({"dataset": "d", "subject": list("aabbcc"), "session": list("121212"), "run": "1"})
    assert Domains().assign(table)[1] == ("a", "b", "c")
    assert Domains().assign(table[:2])[1] == ("a/1", "a/2")
    codes, names = Domains(blocks=2).assign(table)
    assert (codes.tolist(), names) == ([0, 0, 0, 0, 1, 1], ("a+b", "c"))

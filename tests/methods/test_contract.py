"""What a method of one's own may rely on, and the three plugins that rely on it."""

import random
from copy import deepcopy

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from methods.one_fold import TINY, first_fold, planned
from methods.steps import HANDS, Tiny, close, context, gradients, objective, ready, step, view
from torch import nn

import eegdg
from eegdg import Batch
from eegdg.config.registry import Spec
from eegdg.decoder.voters import Voters
from eegdg.runtime.state import snapshot
from eegdg.testing import check_plugin
from eegdg.training import checkpoint
from eegdg.training.weighted_loss import TaskLoss

EVENTS = []
FOUR_STEPS = {"trainer.max_epochs": 2, "batch.steps_per_epoch": 2}


class Noisy(Tiny):
    def __init__(self):
        super().__init__(5 * 24)
        self.body = nn.Sequential(self.body, nn.BatchNorm1d(6), nn.Dropout(0.5))


class Stateful(eegdg.LossTerm):
    """Keeps state in each way that a term can, and draws from each generator."""

    def __init__(self):
        super().__init__()
        self.register_buffer("centre", torch.zeros(6))
        self.register_buffer("total", torch.zeros(()))
        self.frozen = nn.Parameter(torch.zeros(()), requires_grad=False)
        self.calls, self.seen = 0, []

    def forward(self, step):
        features = step.outputs.features
        self.centre = self.centre.lerp(features.detach().mean(0), 0.5)
        self.total += 1
        self.frozen.add_(1)
        self.calls += 1
        self.seen.append(1)
        step.log("calls", self.calls)
        scale = self.calls + len(self.seen) + self.total + self.frozen + random.random() + np.random.rand()
        return scale * (features - self.centre).square().mean()


class Counter(eegdg.LossTerm):
    """A constant of 2, with a weight that is trained and hooks that draw."""

    def setup(self, context):
        self.model = context.model
        self.own = nn.Parameter(torch.zeros(()))
        self.register_buffer("drawn", torch.zeros(()))

    def on_train_epoch_start(self, epoch):
        EVENTS.append(("start", epoch, self.own.item()))
        self.drawn += torch.rand(())

    def on_train_epoch_end(self):
        EVENTS.append(("end", None, self.own.item()))
        self.drawn += torch.rand(())

    def forward(self, step):
        pull = self.own + self.drawn * step.outputs.features.mean()
        return 2 + pull - pull.detach()


class HasOtherHook(eegdg.Transform):
    def on_train_batch_end(self, outputs, batch, batch_idx): ...


class HasCallbackArguments(eegdg.LossTerm):
    def on_train_epoch_end(self, trainer, module): ...


class AdapterWithEpochs(eegdg.Adapter):
    def on_train_epoch_start(self): ...


class ModelWithOptimizer(Tiny):
    def configure_optimizers(self): ...


COUNTER = {"losses": {"counter": {"name": Counter}}}


@pytest.fixture(autouse=True)
def fresh():
    EVENTS.clear()
    torch.manual_seed(0)


def test_a_replay_repeats_the_pass_and_leaves_no_trace():
    term, batch = Stateful(), Batch(view())
    loss = objective(Noisy(), [(TaskLoss(), 1), (term, 1)])
    again = loss.replay()
    before = again(batch)
    first = loss(batch)
    state, generator = snapshot(loss), torch.get_rng_state()
    assert before == first == again(batch)
    close(list(again.gradients(batch).values()), gradients(first, loss.model), 0)
    close(list(snapshot(loss).values()), list(state.values()), 0)
    assert torch.equal(generator, torch.get_rng_state())
    assert (term.calls, term.seen, len(loss.values), len(loss.predictions)) == (1, [1], 1, 1)
    assert loss.epoch_means()["/calls"] == 1 and loss(batch) != first


def test_a_term_may_keep_the_model_and_layers_may_share_a_weight():
    model, term, batch = Tiny(5 * 24, n_features=2), Counter(), Batch(view())
    model.classifier.bias = model.body.bias
    term.setup(context(model=model))
    loss, weights = objective(model, [(TaskLoss(), 1), (term, 1)]), list(model.parameters())
    moved = deepcopy(model)
    moved.body.bias.data += torch.tensor([1.0, -1.0])
    found = loss.replay()(batch, {"model.body.bias": moved.body.bias})
    close(found, 2 + F.cross_entropy(moved(batch.main.x).logits, batch.main.y))
    assert all(one is other for one, other in zip(model.parameters(), weights, strict=True))


def test_sam_gives_the_gradient_at_the_displaced_weights():
    model, batch = Noisy(), Batch(view())
    plain = deepcopy(model)

    def plain_gradients():
        torch.manual_seed(1)
        return gradients(F.cross_entropy(plain(batch.main.x).logits, batch.main.y), plain)

    first = plain_gradients()
    statistics = [buffer.clone() for buffer in plain.buffers()]
    length = torch.cat([each.flatten() for each in first]).norm()
    for weight, gradient in zip(plain.parameters(), first, strict=True):
        weight.data += 0.3 * gradient / length
    wanted = plain_gradients()
    torch.manual_seed(1)
    loss = eegdg.create("updates", "sam", rho=0.3)(batch, objective(model, [(TaskLoss(), 1)]))
    close(gradients(loss, model), wanted)
    close(list(model.buffers()), statistics)


def test_the_teacher_is_a_moving_average_that_moves_once_in_a_step():
    model, trials = Tiny(5 * 24), view()
    term, wanted = ready("losses", "mean_teacher", context(model=model), decay=0.6), deepcopy(model)
    for index, share in enumerate([1, 0.5, 0.4, 0.4]):
        for mean, weight in zip(wanted.parameters(), model.parameters(), strict=True):
            weight.data += torch.randn_like(weight)
            mean.data = (1 - share) * mean.data + share * weight.data
        answers = [each(trials.x).logits.softmax(-1) for each in (model, wanted)]
        for _ in range(2):
            close(term(step(trials, model, index=index)), F.mse_loss(*answers))


@pytest.mark.parametrize("adaptive", [False, True])
def test_t_time_follows_its_formula(adaptive):
    models, x = [Tiny(5 * 24) for _ in range(3)], 3 * view().x
    options = {"batch": 4, "lr": 0.05, "adaptive": adaptive}
    shape = eegdg.Shape(size=(5, 24), targets=HANDS)
    found = Voters(models, [Spec("adapters", "t_time", options)], shape)(x)
    votes = np.zeros((len(x), 3, 2))
    for index, model in enumerate(models):
        optimizer, counts = torch.optim.Adam(model.parameters(), 0.05), torch.full((2,), 4.0)
        for n in range(len(x)):
            votes[n, index] = model(x[n : n + 1]).logits.softmax(-1).detach()
            if n >= 3:
                p = (model(x[n - 3 : n + 1]).logits / 2).softmax(-1)
                q = p.mean(0) / (counts if adaptive else 1)
                entropies = [torch.distributions.Categorical(each).entropy().mean() for each in (p, q)]
                optimizer.zero_grad()
                (entropies[0] - entropies[1]).backward()
                optimizer.step()
                counts = counts + (p[0 if n == 3 else -1 :] > 0.7).sum(0)
    close(found[:3], votes[:3].mean(1))
    for n in range(3, len(x)):
        leading = np.linalg.eigh(np.cov(votes[: n + 1, :, 0].T))[1][:, -1]
        weights = np.maximum(leading * np.sign(leading.sum()), 0)
        close(found[n], np.average(votes[n], 0, weights), 1e-3)


def test_a_weight_follows_its_schedule():
    ramp = {"losses.counter.weight": {"from": 1, "to": 5, "until": 0.5}}
    curves = first_fold(planned(TINY, COUNTER, **FOUR_STEPS, **ramp))[0].curves
    assert [row["counter/weight"] for row in curves] == [(1 + 3) / 2, 5]
    for row in curves:
        assert row["train/loss"] == pytest.approx(row["loss/cross_entropy"] + 2 * row["counter/weight"])


@pytest.mark.parametrize(
    ("weight", "message"),
    [
        ({"to": 1}, "needs both ends"),
        ({"from": 0, "to": 1, "until": 10}, "weight.until cannot be 10"),
        ({"from": -1, "to": 1}, "weight.from cannot be -1"),
        ({"from": 0, "to": 1, "till": 1}, "weight.until"),
    ],
)
def test_a_wrong_schedule_is_refused(weight, message):
    with pytest.raises(eegdg.UserError, match=message):
        planned(TINY, losses={"coral": {"weight": weight}})


def test_hooks_run_around_each_epoch_and_a_terms_weights_carry_over():
    stages = {"first": {}, "afresh": {}, "continued": {"init": "first"}}
    first_fold(planned(TINY, COUNTER, {"stages": stages}, **FOUR_STEPS))
    assert [event[:2] for event in EVENTS] == [("start", 0), ("end", None), ("start", 1), ("end", None)] * 3
    own = [event[2] for event in EVENTS]
    assert own[0] == own[4] == 0 and own[8] == own[3] < 0


@pytest.mark.parametrize(
    ("group", "plugin", "message"),
    [
        ("transforms", HasOtherHook, "`on_train_batch_end`, which eegdg would never call"),
        ("losses", HasCallbackArguments, r"write `on_train_epoch_end\(self\)`"),
        ("adapters", AdapterWithEpochs, "`on_train_epoch_start`, which eegdg would never call"),
        ("models", ModelWithOptimizer, "`configure_optimizers`, which eegdg would never call"),
    ],
)
def test_a_hook_that_would_not_be_called_is_refused(group, plugin, message):
    with pytest.raises(eegdg.UserError, match=message):
        check_plugin(group, plugin)


@pytest.mark.slow
def test_a_fit_that_is_stopped_after_each_checkpoint_ends_as_an_undisturbed_one(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "INTERVAL", 0)
    monkeypatch.setenv("EEGDG_FIGURES", "none")
    configs = [TINY, "methods/sam", "methods/mean-teacher", "methods/t-time", COUNTER]
    settings = {
        **FOUR_STEPS,
        "data": {"subjects": 1, "sessions": 2, "trials": 12},
        "protocol": {"name": "cross_session"},
        "bagging.models": 1,
        "stages": {"first": {}, "second": {"init": "first"}},
        "optimizer.groups": {"losses.counter": {"lr": 0.5}},
    }
    calm, save, stops = eegdg.fit(*configs, out=tmp_path / "calm", **settings), checkpoint.save, []

    def save_and_stop(path, content):
        save(path, content)
        stops.append(path)
        raise OSError("The power failed.")

    monkeypatch.setattr(checkpoint, "save", save_and_stop)
    for _ in range(4):
        with pytest.raises(eegdg.RunError):
            eegdg.fit(*configs, out=tmp_path / "stopped", **settings)
    resumed = eegdg.fit(*configs, out=tmp_path / "stopped", **settings)
    assert len(stops) == 4 and resumed.predictions.equals(calm.predictions)
    assert resumed.access == "causal"

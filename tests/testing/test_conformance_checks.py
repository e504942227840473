"""Each check catches the fault that it is for, and no other check complains."""

import re
import sys
from dataclasses import replace

import numpy as np
import pytest
import torch
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from sklearn.pipeline import make_pipeline
from torch import nn

import eegdg
from eegdg.testing import check_plugin


class Bare(eegdg.LossTerm):
    def forward(self, step):
        return step.outputs.features.square().mean()


def features(step):
    return step.outputs.features.flatten(1)


def moving(term, step):
    term.calls = getattr(term, "calls", 0) + 1
    return features(step).mean() * term.calls


def peeking(term, step):
    target = step.view("target")
    return features(target).mean() if target.batch.y is None else target.cross_entropy().mean()


def in_place(transform, batch):
    batch.main.x.mul_(2)
    return batch


def with_main(batch, **changes):
    return batch.replace(main=batch.main.replace(**changes))


class Linear(eegdg.Model):
    def __init__(self, n_channels, n_classes):
        super().__init__()
        self.layer = nn.Linear(n_channels, n_classes)

    def encode(self, x):
        return x.std(-1)

    def head(self, features):
        return self.layer(features)


class UnsavedMixing(Linear):
    def __init__(self, n_channels, n_classes):
        super().__init__(n_channels, n_classes)
        self.gain = torch.rand(n_channels)

    def encode(self, x):
        return x.std(-1) * self.gain


def arrays(x):
    return eegdg.Trials.from_arrays(x, np.arange(len(x)) % 2)


def halves(table):
    rows = np.arange(len(table))
    return [eegdg.Fold(name="odd", train=rows[::2], test=rows[1::2])]


def by_subject(table, subject):
    mine = (table["subject"] == subject).to_numpy()
    return [eegdg.Fold(name="one", train=np.flatnonzero(~mine), test=np.flatnonzero(mine))]


BASES = {
    "losses": eegdg.LossTerm,
    "transforms": eegdg.Transform,
    "updates": eegdg.Update,
    "models": Linear,
    "preprocessors": eegdg.Preprocessor,
    "adapters": eegdg.Adapter,
    "datasets": eegdg.DataModule,
    "protocols": eegdg.Protocol,
    "tasks": eegdg.Task,
}
TARGET = eegdg.Needs(views=("target",))
FAULTS = [
    ("losses", "shapes", {"forward": lambda _, s: s.cross_entropy()}),
    ("losses", "shapes", {"forward": lambda _, s: s.by_domain(features(s))[0].mean()}),
    ("losses", "shapes", {"forward": Bare.forward, "needs": eegdg.Needs(views=("nobodys",))}),
    ("losses", "gradients", {"forward": lambda _, s: 0 * features(s).sum()}),
    ("losses", "device", {"forward": lambda _, s: (features(s) @ torch.ones(features(s).shape[1])).mean()}),
    ("losses", "synchronisation", {"forward": lambda _, s: features(s)[s.batch.y == 0].mean()}),
    ("losses", "synchronisation", {"forward": lambda _, s: features(s).mean() / features(s).max().item()}),
    ("losses", "synchronisation", {"forward": lambda _, s: features(s).mean() * s.batch.y.tolist()[1]}),
    ("losses", "synchronisation", {"forward": lambda _, s: features(s).mean() * s.batch.y.numpy()[1]}),
    ("losses", "synchronisation", {"forward": lambda _, s: features(s).mean() * int(s.batch.y.cpu()[1])}),
    ("losses", "synchronisation", {"forward": lambda _, s: features(s).mean() * len(s.batch.y.unique())}),
    (
        "losses",
        "autocast",
        {"forward": lambda _, s: s.outputs.logits.lerp(s.labels(), 0.5).sum()},
    ),
    ("losses", "ensemble", {"forward": lambda _, s: s.outputs.features.t().mean()}),
    ("losses", "saving", {"forward": moving}),
    ("losses", "labels", {"forward": peeking, "needs": TARGET}),
    ("transforms", "shapes", {"forward": in_place}),
    ("transforms", "shapes", {"forward": lambda _, b: b.main}),
    ("transforms", "shapes", {"forward": lambda _, b: with_main(b, x=b.main.x[:4])}),
    ("transforms", "shapes", {"forward": lambda _, b: with_main(b, x=b.main.x[..., :9])}),
    ("transforms", "shapes", {"forward": lambda _, b: b.replace(main=b.main.append(b.main))}),
    ("transforms", "shapes", {"forward": lambda _, b: b.replace(copy=b.main)}),
    ("transforms", "shapes", {"forward": lambda _, b: eegdg.Batch(eegdg.View(b.main.x, b.main.y))}),
    (
        "transforms",
        "device",
        {"forward": lambda _, b: with_main(b, x=b.main.x + torch.randn(b.main.x.shape))},
    ),
    ("updates", "shapes", {"forward": lambda _, batch, objective: objective.gradients(batch)}),
    ("models", "shapes", {"head": lambda self, features: self.layer(features)[:, :1]}),
    ("models", "shapes", {"encode": lambda _, x: x.std(-1).squeeze()}),
    ("models", "access", {"encode": lambda _, x: x.std(-1) - x.std(-1).mean(0)}),
    ("preprocessors", "shapes", {"forward": lambda _, x: x.std(-1)}),
    ("preprocessors", "shapes", {"forward": lambda _, x: x.double()}),
    ("preprocessors", "access", {"forward": lambda _, x: x / x.std()}),
    ("adapters", "access", {"forward": lambda _, x, score: score(x - x.mean()), "needs": eegdg.Needs()}),
    ("datasets", "shapes", {"load": lambda _: arrays(1e-5 * np.arange(24).reshape(4, 2, 3))}),
    ("datasets", "shapes", {"load": lambda _: replace(arrays(np.eye(4)), x=np.eye(4))}),
    ("datasets", "repeatability", {"load": lambda _: arrays(np.random.randn(4, 2, 3))}),
    ("protocols", "shapes", {"split": lambda _, table: 2 * halves(table)}),
    ("protocols", "labels", {"split": lambda _, table: halves(table)}),
    ("protocols", "repeatability", {"split": lambda _, t: by_subject(t, str(np.random.randint(1, 7)))}),
    ("tasks", "shapes", {"events": lambda _, counts: {"T1": "left"}}),
    ("tasks", "shapes", {"cues": lambda _, cues: cues[::-1]}),
    ("tasks", "config", {"config": {"model": {"name": "eegnett"}}}),
    ("tasks", "recognition", {"looks_like": lambda _, trials: trials.classes[0]}),
]


@pytest.fixture
def define(monkeypatch):
    def plugin(group, **body):
        monkeypatch.setattr(sys.modules[__name__], "Mine", type("Mine", (BASES[group],), body), raising=False)
        return f"{__name__}:Mine"

    return plugin


def failed(*arguments, **keywords):
    with pytest.raises(AssertionError) as caught:
        check_plugin(*arguments, **keywords)
    return re.findall(r"^- (\w+): ", str(caught.value), re.MULTILINE)


@pytest.mark.parametrize("group, check, body", FAULTS)
def test_a_fault_fails_its_own_check(define, group, check, body):
    assert failed(group, define(group, **body)) == [check]


def test_a_term_that_defines_only_forward_passes_every_check():
    checks = ["shapes", "gradients", "device", "synchronisation", "autocast", "ensemble", "saving", "labels"]
    assert check_plugin("losses", Bare, {"weight": 0.5}) == [*checks, "value"]


def entropy(term, step):
    return -(step.outputs.logits.softmax(-1) * step.outputs.logits.log_softmax(-1)).sum()


def test_a_plugin_that_would_train_on_nonsense_with_a_value_must_declare_that_it_needs_classes(define):
    assert failed("losses", define("losses", forward=entropy)) == ["value"]
    assert failed("models", define("models", head=lambda self, h: self.layer(h).log_softmax(-1))) == ["value"]
    declared = define("losses", forward=entropy, needs=eegdg.Needs(classes=True))
    assert "value" not in check_plugin("losses", declared)


def test_a_term_that_a_run_refuses_by_name_is_not_checked_with_a_value(define):
    assert "value" not in check_plugin(
        "losses", define("losses", forward=lambda _, s: s.cross_entropy().sum())
    )


def test_a_nan_gradient_of_a_finite_loss_is_caught(define):
    assert "gradients" in failed(
        "losses", define("losses", forward=lambda _, s: (0 * features(s)).sqrt().sum())
    )


def test_a_term_that_needs_labels_cannot_be_put_on_test_trials():
    assert failed("losses", "cross_entropy", {"view": "target"}) == ["shapes"]


def test_a_tensor_outside_the_buffers_is_neither_saved_nor_moved():
    assert failed("models", UnsavedMixing) == ["saving", "device"]
    assert check_plugin("models", UnsavedMixing, skip=["saving", "device"])[:2] == ["shapes", "access"]


def test_draws_on_the_cpu_may_be_read(define):
    name = define("losses", forward=lambda _, step: features(step).mean() * torch.rand(()).item())
    assert "synchronisation" in check_plugin("losses", name)


def riemannian_pipeline():
    return make_pipeline(Covariances(), MDM())


def test_a_scikit_learn_pipeline_is_checked_without_gradient_steps():
    assert check_plugin("models", riemannian_pipeline) == ["shapes", "saving", "access"]


def test_the_callers_random_numbers_are_left_alone():
    before = torch.get_rng_state()
    check_plugin("losses", Bare)
    assert torch.equal(torch.get_rng_state(), before)


@pytest.mark.parametrize(
    "arguments, keywords, message",
    [
        (("loss", Bare), {}, "Did you mean 'losses'"),
        (("transforms", Bare), {}, "must subclass eegdg.Transform"),
        (("losses", Bare), {"skip": ["devise"]}, "Did you mean 'device'"),
        (("losses", "coral", {"distanse": 1}), {}, "Did you mean 'coral.distance'"),
        (("losses", Bare()), {}, "the class itself"),
    ],
)
def test_a_mistaken_call_is_explained(arguments, keywords, message):
    with pytest.raises(eegdg.UserError, match=message):
        check_plugin(*arguments, **keywords)

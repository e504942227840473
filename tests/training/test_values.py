"""Training on a value: what is learnt and logged, and how parts that need classes are refused."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
import torch.nn.functional as F
from lightning import Trainer
from sklearn.metrics import mean_absolute_error, r2_score

import eegdg
from eegdg.config.load import load_config
from eegdg.config.registry import entry_points
from eegdg.method.for_target import for_target
from eegdg.run.plan import make_plan
from eegdg.testing import check_plugin
from eegdg.testing.sample import SHAPE

pytestmark = pytest.mark.filterwarnings("ignore:::lightning", "ignore:The target, age")
AGE = {"label": eegdg.Value("age")}
QUIET = dict.fromkeys(
    ["logger", "enable_progress_bar", "enable_model_summary", "enable_checkpointing"], False
)


class Loudness(eegdg.DataModule):
    """Six people, whose first channel grows with a value near 50: of each trial, or of each person."""

    def __init__(self, per_person: bool = False):
        super().__init__()
        self.per_person = per_person

    def load(self):
        random, subject = np.random.default_rng(0), np.arange(144) // 24
        level = random.uniform(-1, 1, 144)
        if self.per_person:
            level = level[subject]
        x = random.normal(0, 1, (144, 3, 64))
        x[:, 0] *= np.exp(level)[:, None]
        channels = ["C3", "Cz", "C4"]
        return eegdg.Trials.from_arrays(
            x, 50 + 20 * level, sfreq=64, channels=channels, subject=subject, target="age"
        )


class LogPower(eegdg.Model):
    def __init__(self, n_channels, n_classes):
        super().__init__()
        self.linear = torch.nn.Linear(n_channels, n_classes)

    def encode(self, x):
        return x.std(-1).log()

    def head(self, features):
        return self.linear(features)


def build(*configs, **overrides):
    base = {
        "data": {"name": Loudness},
        "model": {"name": LogPower},
        "preprocess": False,
        "optimizer": {"lr": 0.2, "weight_decay": 0},
    }
    return eegdg.build(base, *configs, **overrides)


def fitted(*configs, epochs=1, **overrides):
    module, data = build(*configs, **overrides)
    trainer = Trainer(max_epochs=epochs, **QUIET)
    trainer.fit(module, datamodule=data)
    return trainer, module, data


def test_a_network_learns_a_value_and_logs_errors_in_its_own_unit():
    added = {"mape": {"name": "torchmetrics:MeanAbsolutePercentageError"}}
    trainer, module, data = fitted(epochs=10, selection="best", metrics=added)
    table = pd.concat(trainer.predict(module, datamodule=data))
    assert r2_score(table["label"], table["prediction"]) > 0.9 and 45 < table["training_mean"].mean() < 55

    [age], [view] = module.objective.targets.values(), data.val_dataloader()
    y, predicted = age.decode(view.y), age.decode(module.eval()(view.x).logits[:, 0].detach())
    best = min(module.history, key=lambda row: row["validation/mae"])
    assert best["validation/mae"] == pytest.approx(mean_absolute_error(y, predicted), rel=1e-4)
    assert best["validation/r2"] == pytest.approx(r2_score(y.numpy(), predicted.numpy()), rel=1e-4)
    assert best["validation/mape"] == pytest.approx(float(((predicted - y) / y).abs().mean()), rel=1e-4)
    assert best["validation/loss"] == pytest.approx(float(F.mse_loss(predicted, y)) / age.scale**2, rel=1e-3)
    assert module.kept_epochs == best["epoch"] + 1 and "loss/squared_error" in best


class DropsOut(LogPower):
    """Dropout raises the power that the norm sees in training, and not in prediction."""

    def __init__(self, n_channels, n_classes):
        super().__init__(n_channels, n_classes)
        self.dropout, self.norm = torch.nn.Dropout(0.5), torch.nn.BatchNorm1d(n_channels)

    def encode(self, x):
        return self.norm(super().encode(self.dropout(x)))


@pytest.mark.parametrize("selection", ["last", "best"])
def test_dropout_before_a_norm_does_not_bias_the_value(selection):
    _, module, data = fitted(epochs=10, model={"name": DropsOut}, selection=selection)
    train = data.train_dataloader().train
    errors = module.eval()(train.x).logits[:, 0] - train.y
    assert errors.mean().abs() < 0.15 and module.history[-1]["validation/r2"] > 0.85


def test_pairs_are_ranked_by_values_with_a_tolerance_in_their_own_unit():
    module, _ = build(losses={"pairwise_rank": {"tolerance": 5}})
    [age], term = module.objective.targets.values(), module.objective.terms[1]
    y, features = torch.from_numpy(age.encode(np.array([50.0, 60, 54, 70]))), torch.randn(4, 3)
    outputs = {"main": eegdg.Outputs(features, features[:, :1])}
    step = eegdg.Step(views=eegdg.Batch(eegdg.View(features, y)), view_outputs=outputs, model=None)
    pairs = torch.cat([features[[0, 0, 1, 1]], features[[2, 3, 2, 3]]], 1)
    lower, similar, higher = range(3)
    expected = F.cross_entropy(term.head(pairs), torch.tensor([similar, lower, higher, lower]))
    torch.testing.assert_close(term(step), expected)


def test_the_task_loss_is_the_squared_error_of_each_member_and_none_without_a_label():
    members, y = torch.randn(4, 3, 1), torch.tensor([0.5, -1.0, 2.0])
    batch = eegdg.Batch(eegdg.View(torch.zeros(3, 2), y).append(eegdg.View(torch.zeros(1, 2))))
    outputs = {"main": eegdg.Outputs(members, members.mean(1), members)}
    step = eegdg.Step(views=batch, view_outputs=outputs, model=None, targets=AGE)
    each = F.pad(F.mse_loss(members[:3, :, 0], y[:, None].expand(3, 3), reduction="none"), (0, 0, 0, 1))
    torch.testing.assert_close(step.task_loss(members), each)
    torch.testing.assert_close(step.task_loss(), each.sum(1))


def test_mixup_blends_values_as_it_blends_trials():
    module, data = build("methods/mixup", transforms={"mixup": {"alpha": 2}})
    batch = next(iter(data.train_dataloader()))
    marked = batch.main.replace(x=batch.main.y[:, None, None].expand_as(batch.main.x))
    mixed = module.transforms[0](batch.replace(main=marked)).main
    torch.testing.assert_close(mixed.y, mixed.x[:, 0, 0])
    assert mixed.soft is None and not torch.allclose(mixed.y, batch.main.y)


NEED_CLASSES = {
    "losses": {"joint_adversarial", "mcc", "rsc", "triplet"},
    "transforms": {"mirror", "recombine"},
    "updates": set(),
    "adapters": {"centre_logits", "mirror_average", "tent"},
}
SECTIONS = {"losses": "losses", "transforms": "transforms", "adapters": "adapt"}
#: They need other packages, and the conformance checks try them with a value.
WRAPPED = {"braindecode", "tensor_cspnet"}


def is_network(name):
    kind = entry_points("models")[name][0].load()
    return name not in WRAPPED and isinstance(kind, type) and not issubclass(kind, eegdg.FittedModel)


@pytest.mark.parametrize(
    ("group", "name"),
    [(group, name) for group in NEED_CLASSES for name in entry_points(group)]
    + [("models", name) for name in entry_points("models") if is_network(name)],
)
def test_every_plugin_and_network_takes_a_value_or_is_refused_by_name(group, name):
    if name in NEED_CLASSES.get(group, ()):
        method = make_plan(load_config(["methods/erm", {SECTIONS[group]: {name: {}}}])).method
        with pytest.raises(eegdg.UserError, match=f"{name} needs classes, and this run predicts .*'age'"):
            for_target(method, AGE["label"])
        return
    slow = ["device", "synchronisation", "autocast"] if group != "adapters" else []
    assert "shapes" in check_plugin(group, name, shape=replace(SHAPE, targets=AGE), skip=slow)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"class_weights": "balanced"}, "class_weights needs classes.*--class_weights=false"),
        ({"batch": {"balance": True}}, "batch.balance needs classes"),
        ({"metric": "accuracy"}, "accuracy cannot score the value 'age'"),
        ({"selection": {"metric": "auroc"}}, "auroc cannot score"),
        ({"metrics": ["kappa"]}, "kappa cannot score"),
        ({"metrics": {"mcc": {"name": "torchmetrics:MatthewsCorrCoef"}}}, "metrics.mcc needs classes"),
        ({"losses": {"mine": {"name": "triplet"}}}, r"losses.mine \(triplet\) needs classes"),
        (
            {"transforms": {"spectral_transfer": {"partners": "same_class"}}},
            "spectral_transfer needs classes",
        ),
        ({"model": {"name": f"{__name__}:Softmax"}}, "Softmax' cannot predict a value"),
        ({"model": {"name": f"{__name__}:Declares"}}, "Declares' needs classes"),
    ],
)
def test_settings_that_need_classes_are_refused(config, message):
    with pytest.raises(eegdg.UserError, match=message):
        build(config)


class Softmax(LogPower):
    def head(self, features):
        return self.linear(features).log_softmax(-1)


class Declares(LogPower):
    def __init__(self, n_channels, n_classes):
        super().__init__(n_channels, n_classes)
        self.needs = eegdg.Needs(classes=True)


def test_optional_parts_and_a_tasks_own_class_weights_step_aside():
    optional = {"transforms": {"mirror": {"optional": True}}, "adapt": {"tent": {"optional": "quietly"}}}
    with pytest.warns(UserWarning, match="transforms.mirror steps aside: It needs classes"):
        module, _ = build(optional, task="diagnosis", class_weights="balanced")
    assert not module.transforms and module.objective.class_weights is None


class CallsLabels(eegdg.LossTerm):
    def forward(self, step):
        return (step.outputs.logits * step.labels()).sum()


class CallsCrossEntropy(eegdg.LossTerm):
    def forward(self, step):
        return step.cross_entropy().mean()


class Softens(eegdg.Transform):
    def forward(self, batch):
        return batch.replace(main=batch.main.replace(soft=torch.ones(len(batch.main), 1)))


@pytest.mark.parametrize(
    ("section", "plugin"), [("losses", CallsLabels), ("losses", CallsCrossEntropy), ("transforms", Softens)]
)
def test_a_plugin_that_takes_a_value_for_classes_is_stopped_by_name(section, plugin):
    with pytest.raises(eegdg.UserError, match=rf"{section}.mine needs classes.*Needs\(classes=True\)"):
        fitted({section: {"mine": {"name": plugin}}})


@pytest.mark.parametrize("per_person", [False, True])
def test_an_optional_aligner_is_left_out_where_the_value_is_the_persons(per_person):
    aligned = {"align": {"name": "euclidean", "optional": True}}
    _, data = build(data={"per_person": per_person}, preprocess=aligned)
    assert ("reference" in next(iter(data.train_dataloader())).main.extras) != per_person


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"preprocess": {"align": {"name": "euclidean"}}}, "100% of the value's variance lies between"),
        (
            {"protocol": {"name": "within_subject", "confounded": "allow"}},
            "holds one value only and is split",
        ),
    ],
)
def test_a_persons_value_that_is_aligned_away_or_recognised_is_warned_of(config, message, recwarn):
    build(config)
    assert not [each for each in recwarn if "value" in str(each.message)]
    with pytest.warns(UserWarning, match=message):
        build(config, data={"per_person": True})


def test_a_model_that_centres_each_session_is_refused_for_a_persons_value():
    model = {"name": "tsmnet"}
    with pytest.raises(eegdg.UserError, match="'tsmnet' centres each session, and 100% of the value's"):
        build(model=model, data={"per_person": True})
    assert build(model=model)[0].model.takes_domain

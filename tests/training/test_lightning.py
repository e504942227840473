"""`eegdg.build` in a Trainer of the user's own, and Lightning's objects from config."""

import pickle
import tempfile

import numpy as np
import pandas as pd
import pytest
import torch
from lightning import Callback, Trainer
from lightning.pytorch import callbacks
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.tuner import Tuner
from sklearn.metrics import balanced_accuracy_score, log_loss, matthews_corrcoef, roc_auc_score

import eegdg
from eegdg.config import registry
from eegdg.runtime.state import snapshot
from eegdg.training.epoch_metrics import EpochMetrics

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")
#: One fold, whose epochs have three steps.
TINY = {
    "include": ["recipes/ensemble-paper"],  # it chooses an epoch, so validation is exercised too
    "data": {"subjects": 3, "sessions": 2, "trials": 20, "channels": 4, "window": [1, 2]},
    "protocol": {"name": "cross_session", "validation": "auto"},
    "batch": {"size": 16},
    "trainer": {"max_epochs": 4},
}
QUIET = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class Rates(Callback):
    def __init__(self):
        self.seen = []

    def on_before_optimizer_step(self, trainer, module, optimizer):
        self.seen.append(optimizer.param_groups[0]["lr"])


class Counting(eegdg.LossTerm):
    def forward(self, step):
        step.log("index", step.index)
        return 0 * step.outputs.logits.sum()


class Precise(Counting):
    needs = eegdg.Needs(float64=True)


def fitted(*configs, ckpt_path=None, **arguments):
    module, data = eegdg.build(TINY, *configs)
    trainer = Trainer(**QUIET | arguments)
    trainer.fit(module, datamodule=data, ckpt_path=ckpt_path)
    return trainer, module, data


def from_config(*configs, **trainer):
    result = eegdg.fit(TINY, *configs, {"trainer": trainer}, out="run")
    [job] = (result.path / "folds").iterdir()
    return result, job


@pytest.mark.slow
@pytest.mark.parametrize("methods", [["coral", "tent"], ["macnet", "sma"], ["mixstyle", "running-alignment"]])
def test_a_default_trainer_gives_the_scores_of_a_run(methods):
    configs = TINY, *(f"methods/{name}" for name in methods)
    result = eegdg.fit(*configs, out="run")
    module, data = eegdg.build(*configs, fold=result["folds"][0]["name"])
    assert type(data).__name__ == "Simulated"
    trainer = Trainer(max_epochs=4, logger=CSVLogger("logs"))
    trainer.fit(module, datamodule=data)
    [scores] = trainer.test(module, datamodule=data, verbose=False)
    assert scores == pytest.approx(
        {f"test/{name}": value for name, value in result.metrics.items()}, abs=1e-5
    )
    table = pd.concat(trainer.predict(module, datamodule=data))
    np.testing.assert_allclose(table["p_left_hand"], result.predictions["p_left_hand"], atol=1e-6)
    logged = pd.read_csv("logs/lightning_logs/version_0/metrics.csv")
    assert logged["validation/loss"].count() == logged["train/accuracy"].count() == 4
    module.to_decoder().save("decoder")
    [theirs] = result.path.glob("folds/*/decoder/weights.safetensors")
    assert (result.path.parent / "decoder/weights.safetensors").read_bytes() == theirs.read_bytes()


def test_validation_metrics_are_those_of_scikit_learn():
    extra = {"metrics": ["balanced_accuracy", {"mcc": {"name": "torchmetrics:MatthewsCorrCoef"}}]}
    trainer, module, data = fitted(extra, max_epochs=2)
    [scores] = trainer.validate(module, datamodule=data, verbose=False)
    [view] = data.val_dataloader()
    p = module.eval()(view.x).logits.detach().double().softmax(-1)
    expected = {
        "accuracy": (p.argmax(1) == view.y).double().mean().item(),
        "balanced_accuracy": balanced_accuracy_score(view.y, p.argmax(1)),
        "mcc": matthews_corrcoef(view.y, p.argmax(1)),
        "loss": log_loss(view.y, p),
    }
    assert scores == pytest.approx(
        {f"validation/{name}": value for name, value in expected.items()}, abs=1e-5
    )
    assert len(module.history) == 2 and "test/mcc" in trainer.test(module, datamodule=data, verbose=False)[0]


@pytest.mark.filterwarnings("ignore:y_pred contains classes")
def test_a_class_that_validation_lacks_does_not_count_as_a_score_of_zero():
    stage = eegdg.build(TINY, metrics=["balanced_accuracy", "auroc"])[0].stage
    measure = EpochMetrics(stage, {"label": eegdg.Classes("abc")})
    logits, y = torch.randn(30, 3, generator=torch.Generator().manual_seed(0)), 2 * (torch.arange(30) % 3 > 0)
    found, p = measure([(logits, y)]), logits.softmax(-1)
    assert found["balanced_accuracy"] == pytest.approx(balanced_accuracy_score(y, p.argmax(1)))
    assert found["auroc"] == pytest.approx(np.mean([roc_auc_score(y == c, p[:, c]) for c in (0, 2)]))
    assert np.isnan(measure([(logits, 0 * y)])["auroc"])


def test_a_checkpoint_of_another_fold_is_refused(recwarn):
    config = {"protocol": {"name": "cross_subject"}}
    fitted(config, max_epochs=1)[0].save_checkpoint("first.ckpt")
    Trainer(**QUIET).test(*eegdg.build(TINY, config, fold=0), ckpt_path="first.ckpt", verbose=False)
    told = [each.message.args[0] for each in recwarn]
    assert not any(isinstance(each, eegdg.Notice) or "You have overridden" in str(each) for each in told)
    with pytest.raises(eegdg.UserError, match="The checkpoint is of fold"):
        Trainer(**QUIET).test(*eegdg.build(TINY, config, fold=1), ckpt_path="first.ckpt", verbose=False)
    with pytest.raises(eegdg.UserError, match="ckpt_path"):
        eegdg.TrainingModule.load_from_checkpoint("first.ckpt")


@pytest.mark.parametrize("saved", [{"every_n_epochs": 1}, {"every_n_train_steps": 4}], ids=["epoch", "step"])
def test_a_resumed_fit_ends_as_an_undisturbed_one(saved):
    config = {"selection": "last", "scheduler": "cosine"}
    saver = callbacks.ModelCheckpoint("saved", "{step}", save_top_k=-1, **saved)
    _, calm, _ = fitted(config, max_epochs=4, callbacks=[saver])
    path = f"saved/step={4 if 'every_n_train_steps' in saved else 6}.ckpt"
    _, resumed, _ = fitted(config, max_epochs=4, ckpt_path=path)
    torch.testing.assert_close(snapshot(resumed), snapshot(calm), rtol=0, atol=0)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"max_epochs": 2}, [0.01] * 3 + [0.002] * 3),
        ({"max_steps": 4}, [0.01] * 2 + [0.002] * 2),
        ({"max_epochs": 2, "accumulate_grad_batches": 2}, [0.01] * 2 + [0.002] * 2),
    ],
)
def test_the_schedule_spans_the_trainers_own_length(arguments, expected):
    fitted(callbacks=[rates := Rates()], **arguments)
    assert rates.seen == pytest.approx(expected)


def test_any_optimizer_and_scheduler_by_path_or_entry_point(monkeypatch):
    point = registry.metadata.EntryPoint("rms", "torch.optim:RMSprop", "eegdg.optimizers")
    monkeypatch.setitem(registry.entry_points("optimizers"), "rms", [point])
    scheduler = {"name": "torch.optim.lr_scheduler:CosineAnnealingLR"}
    config = {"optimizer": {"name": "rms", "lr": 0.1, "alpha": 0.5}, "scheduler": scheduler}
    trainer, *_ = fitted(config, max_epochs=2, callbacks=[rates := Rates()])
    assert (
        type(trainer.optimizers[0]) is torch.optim.RMSprop and trainer.optimizers[0].defaults["alpha"] == 0.5
    )
    assert rates.seen == pytest.approx([0.1] * 3 + [0.05] * 3)


def test_the_learning_rate_finder_sets_the_rate_and_leaves_the_weights():
    module, data = eegdg.build(TINY)
    before, rates = snapshot(module), Rates()
    trainer = Trainer(max_epochs=8, callbacks=[rates], **QUIET)
    found = (
        Tuner(trainer)
        .lr_find(module, datamodule=data, num_training=20, early_stop_threshold=None)
        .suggestion()
    )
    torch.testing.assert_close(snapshot(module), before, rtol=0, atol=0)
    trainer.fit(module, datamodule=data)
    assert rates.seen == pytest.approx([found] * 12 + [found / 5] * 12) and len(module.history) == 8


def test_weight_averaging_decides_the_weights_in_place_of_selection():
    averaging = callbacks.StochasticWeightAveraging(0.01, swa_epoch_start=2)
    _, module, _ = fitted(max_epochs=4, callbacks=[averaging])
    torch.testing.assert_close([*module.parameters()], [*averaging._average_model.parameters()])


@pytest.mark.parametrize("precision", ["64-true", "bf16-true"])
def test_a_true_precision_trains_and_gives_a_float32_decoder(precision):
    trainer, module, data = fitted("methods/sma", max_epochs=2, precision=precision)
    usual, reference, _ = fitted("methods/sma", max_epochs=2)
    ours, theirs = (
        pd.concat(each.predict(model, datamodule=data))
        for each, model in ((trainer, module), (usual, reference))
    )
    assert module.dtype != torch.float32
    np.testing.assert_allclose(ours["p_left_hand"], theirs["p_left_hand"], atol=0.1)


def test_both_objects_survive_pickling_as_spawned_ranks_need():
    module, data = pickle.loads(pickle.dumps(eegdg.build(TINY, "methods/mixstyle")))
    Trainer(max_epochs=1, **QUIET).fit(module, datamodule=data)
    assert module.history == fitted("methods/mixstyle", max_epochs=1)[1].history


def test_a_loss_term_logs_its_own_values():
    _, module, _ = fitted({"losses": {"mine": {"name": Counting}}}, max_epochs=2)
    assert [row["mine/index"] for row in module.history] == [1, 4]


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("methods/knife", "stages teacher, train.*eegdg.fit"),
        ("methods/bagging", "bagging.models.*eegdg.fit"),
        ("methods/csp", "without gradient steps.*eegdg.fit"),
        ({"optimizer": {"name": "torch.optim:RMSprop", "alfa": 1}}, "Did you mean 'optimizer.alpha'"),
        ({"scheduler": "torch.optim.lr_scheduler:StepLR"}, "step_size"),
        ({"metrics": "torchmetrics.classification:MulticlassConfusionMatrix"}, "one number"),
        ({"metrics": {"micro": {"name": "f1", "average": "micro"}}}, "takes no options"),
        ({"trainer": {"strategy": "fsdp"}}, "form of DDP"),
        ({"trainer": {"callbacks": ["EarlyStoping"]}}, "Did you mean 'EarlyStopping'"),
        ({"trainer": {"accelerator": "mps"}, "losses": {"a": {"name": Precise}}}, "no float64.*losses.a"),
    ],
)
def test_a_refusal_comes_before_the_data_loads(config, message, monkeypatch):
    monkeypatch.setattr("eegdg.executors.build.open_run", None)
    with pytest.raises(eegdg.UserError, match=message):
        eegdg.build(TINY, config)


@pytest.mark.slow
def test_callbacks_and_loggers_from_config_write_into_the_run_folder(tmp_path):
    def named(name, **arguments):
        return {"class_path": name, "init_args": arguments}

    chosen = [
        *("LearningRateMonitor", "TQDMProgressBar"),
        named("ModelCheckpoint", monitor="validation/loss"),
        named("EarlyStopping", monitor="validation/loss", min_delta=9, patience=2),
        named("LearningRateFinder", num_training_steps=25),
        named("StochasticWeightAveraging", swa_lrs=0.01, swa_epoch_start=2),
    ]
    config = {"final": True, "metrics": {"hinge": {"name": "torchmetrics:HingeLoss"}}}
    result, job = from_config(config, callbacks=chosen, strategy="ddp_spawn", deterministic=True)
    assert [path.name for path in tmp_path.iterdir()] == [
        "run"
    ] and not torch.are_deterministic_algorithms_enabled()
    assert list(pd.read_csv(job / "curves.csv")["epoch"]) == [0, 1, 2]
    [logged], [_] = job.glob("lightning/train/**/metrics.csv"), job.glob("lightning/train/**/epoch=*.ckpt")
    assert {"lr-SGD", "validation/hinge"} <= set(pd.read_csv(logged))
    assert result.metrics["hinge"] > 0 and result["lower_is_better"] == ["hinge"]
    assert len(pd.read_csv(result.path / "final/curves.csv")) == 3


@pytest.mark.slow
def test_a_plateau_scheduler_follows_the_training_loss_where_there_is_no_validation():
    scheduler = {"name": "torch.optim.lr_scheduler:ReduceLROnPlateau", "patience": 0, "threshold": 0.99}
    result, job = from_config(
        {"scheduler": scheduler, "final": True, "selection": "last"}, callbacks="LearningRateMonitor"
    )
    for folder in (job, result.path / "final"):
        rates = pd.read_csv(next(folder.rglob("metrics.csv")))["lr-SGD"].dropna()
        assert list(rates) == pytest.approx([1e-2, 1e-2, 1e-3, 1e-4])


@pytest.mark.slow
def test_trials_that_do_not_fit_in_memory_train_the_same_from_a_scratch_file(monkeypatch):
    config = {"include": "methods/mcc", "bagging": {"fraction": 0.7}}
    files, make = [], tempfile.TemporaryFile
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **where: files.append(where) or make(**where))
    usual = fitted(config, max_epochs=1)[1]
    mapped = fitted(config, {"memory": 1e-6}, max_epochs=1)[1]
    assert len(files) == 4  # training, validation, target and the bag
    torch.testing.assert_close(snapshot(mapped), snapshot(usual), rtol=0, atol=0)
    assert mapped.history == usual.history

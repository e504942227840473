"""Train one model for one stage, or take it up where its checkpoint left it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import torch
import torch.distributed as dist
from lightning import Callback
from torch import Tensor, nn

from eegdg.core.batch import View
from eegdg.core.errors import RunError, UserError
from eegdg.core.model import FittedModel, Model
from eegdg.core.needs import Needs
from eegdg.core.state import restore, snapshot
from eegdg.models.create import create_model
from eegdg.training import checkpoint
from eegdg.training.batching import Batching, FoldModule, TrainLoader
from eegdg.training.build_module import assemble, labelled, whole_training_set
from eegdg.training.fold_data import FoldData
from eegdg.training.keep_weights import Average, Best, KeepAverage, KeepBest
from eegdg.training.lightning_module import Row
from eegdg.training.method import Stage
from eegdg.training.reproducibility import reseed
from eegdg.training.trainer import make_trainer, quiet_lightning


@dataclass(frozen=True, eq=False)
class Trained:
    """epochs: how many epochs the kept weights were trained for."""

    model: Model
    n_domains: int
    epochs: int
    history: list[Row]


def is_first_rank() -> bool:
    return not (dist.is_available() and dist.is_initialized()) or dist.get_rank() == 0


def train_stage(
    stage: Stage,
    data: FoldData,
    *,
    start: Trained | None,
    teachers: Mapping[str, nn.Module],
    seed: int,
    path: Path | None,
    on_epoch: Callable[[Row], None],
    warn: Callable[[str], None],
) -> Trained:
    """`path` is the checkpoint file; with None nothing is written."""
    shape = data.pipeline.shapes[-1]
    domains = labelled(stage, data)[2]
    n_domains = start.n_domains if start else len(domains)
    reseed(seed)
    model = create_model(stage.model, shape, n_domains)
    if model.needs.signal and len(shape.size) < 2:
        raise UserError(
            f"The model '{stage.model.name}' needs signals, and gets features. Use --model.name=mlp."
        )
    if start:
        restore(model, start.model.state_dict())
    saved = checkpoint.load(path) if path and path.exists() else {}
    for row in saved.get("history", []):
        on_epoch(row)
    if saved.get("finished"):
        restore(model, saved["state_dict"])
        for warning in saved["warnings"]:
            warn(warning)
        return Trained(model.eval(), n_domains, saved["epochs"], saved["history"])

    warnings: list[str] = []
    history: list[Row] = []
    epochs = 0
    if isinstance(model, FittedModel):
        model.fit(whole_training_set(stage, data, model, seed, warnings.append), data.validation)
    else:
        epochs, history = _train_by_gradient(
            stage, data, model, teachers, seed, path, on_epoch, warnings.append
        )
    weights = snapshot(model.cpu())
    if not all(_finite(weight) for weight in model.parameters()):
        raise RunError(f"Stage '{stage.name}' ended with non-finite weights. Lower optimizer.lr.")
    if path and is_first_rank():
        record = {"finished": True, "epochs": epochs, "history": history, "warnings": warnings}
        checkpoint.save(path, {**record, "state_dict": weights})
    for warning in warnings:
        warn(warning)
    return Trained(model.eval(), n_domains, epochs, history)


def _train_by_gradient(
    stage: Stage,
    data: FoldData,
    model: Model,
    teachers: Mapping[str, nn.Module],
    seed: int,
    path: Path | None,
    on_epoch: Callable[[Row], None],
    warn: Callable[[str], None],
) -> tuple[int, list[Row]]:
    module, train, needs = assemble(stage, data, model, teachers, seed, warn)
    module.on_epoch = on_epoch
    wants_target = "target" in needs.views or any(spec.view == "target" for spec in stage.losses)
    loader = TrainLoader(train, data.target if wants_target else None, stage.batch, needs, seed)
    validation = data.validation_batches(whole_sessions=model.needs.access == "transductive")
    keeper = _keeper(stage, model, train, seed)
    arguments = dict(stage.trainer) if validation else {**stage.trainer, "limit_val_batches": 0}
    with quiet_lightning():
        trainer = make_trainer(arguments, [keeper, *([checkpoint.SaveOften(path)] if path else [])])
        try:
            resume = path if path and path.exists() else None
            trainer.fit(module, datamodule=FoldModule(loader, validation), ckpt_path=resume)
        except torch.linalg.LinAlgError:
            module.check_finite()
            raise
        except SystemExit as stop:
            # Lightning turns Ctrl-C into an exit, which would end a notebook's kernel too.
            if isinstance(stop.__context__, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            raise
    best = keeper.epoch if isinstance(keeper, KeepBest) else None
    return len(module.history) if best is None else best + 1, module.history


def _keeper(stage: Stage, model: Model, train: View, seed: int) -> Callback:
    if isinstance(stage.selection, Best):
        return KeepBest(stage.selection, model)
    if isinstance(stage.selection, Average):
        plain = TrainLoader(train, None, Batching(stage.batch.size), Needs(), seed)
        return KeepAverage(stage.selection, model, (batch.main for batch in plain))
    return Callback()


def _finite(weight: Tensor) -> bool:
    return bool(weight.isfinite().all())

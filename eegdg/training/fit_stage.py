"""Train one model for one stage, or take it up where its checkpoint left it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import torch
from torch import nn

from eegdg.core.errors import RunError, UserError
from eegdg.core.model import FittedModel, Model
from eegdg.core.needs import Access
from eegdg.core.notices import Notices, sent_to, warn
from eegdg.core.trials import Trials
from eegdg.datasets.datamodule import DataModule, serving
from eegdg.decoder.decoder import Decoder
from eegdg.method import access
from eegdg.method.for_target import check_model
from eegdg.method.init.checks import changes_since, warn_of_changes
from eegdg.method.init.layers import Rates
from eegdg.method.init.start import start_fitted, start_network
from eegdg.method.method import Stage
from eegdg.method.settings.optimizers import for_epochs_of
from eegdg.method.settings.trainer import closing_loggers, make_trainer, quiet_lightning
from eegdg.models.create import create_model
from eegdg.runtime.seeds import reseed
from eegdg.runtime.state import restore, snapshot
from eegdg.training import checkpoint
from eegdg.training.batches import TrainLoader
from eegdg.training.distributed import is_first_rank
from eegdg.training.divergence import warn_of_failed_training
from eegdg.training.fold_data import FoldData
from eegdg.training.lightning_module import Row, TrainingModule
from eegdg.training.loaders import FoldLoaders, casts_batches
from eegdg.training.own_fold import FoldDecoder, OwnFold
from eegdg.training.plugins.carried import Carried, carried_from, carry_into
from eegdg.training.stage_plugins import StagePlugins, set_up_plugins, whole_training_set

RUN_IT = "Run it with `eegdg.fit(...)` and the same arguments, or with `eegdg fit`."


@dataclass(frozen=True, kw_only=True, eq=False)
class TrainedStage:
    """A stage's model, and how it came about.

    levels: how much test data its training read.
    epochs: how many epochs the kept weights were trained for.
    rates: of the layers that `init` freezes or slows.
    account: sentences on what `init` gave it.
    carried: the state that its plugins ended with, for a stage that continues from it.
    kept_whole: whether `init` gave it a whole fitted model, which is not fitted again.
    """

    model: Model
    n_domains: int
    levels: access.Levels
    epochs: int = 0
    history: list[Row] = field(default_factory=list)
    rates: Rates = field(default_factory=Rates)
    account: tuple[str, ...] = ()
    carried: Carried = field(default_factory=dict)
    kept_whole: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class StageInputs:
    """All that the training of one model in one stage depends on.

    decoder: the fitted preprocessing, still without a model.
    dataset: the DataModule that serves the batches; by default a plain one.
    start: the earlier stage whose weights it starts from.
    cap: the most access to test data that its model may have.
    index: its place among bagged models.
    """

    stage: Stage
    data: FoldData
    decoder: Decoder
    seed: int
    dataset: DataModule | None = None
    start: TrainedStage | None = None
    teachers: Mapping[str, nn.Module] = field(default_factory=dict)
    cap: Access = "transductive"
    index: int = 0


def fit_stage(
    inputs: StageInputs, path: Path | None = None, on_epoch: Callable[[Row], None] = lambda row: None
) -> TrainedStage:
    """Train a stage's model, or finish or load it if there is a checkpoint at `path`.

    `on_epoch` is given each line of the curves, those that the checkpoint holds too. The checkpoint also
    keeps the notices of the training, so that a resumed run raises them again.
    """
    trained = _untrained(inputs)
    saved = checkpoint.load(path) if path and path.exists() else {}
    for row in saved.get("history", []):
        on_epoch(row)
    # The first release stored warnings as plain text, and no levels.
    notices = Notices(saved.get("notices", saved.get("warnings", [])))
    if saved.get("finished"):
        restore(trained.model, saved["state_dict"])
        levels = saved.get("levels", trained.levels)
        trained = replace(trained, epochs=saved["epochs"], history=saved["history"], levels=levels)
        trained = replace(trained, carried=saved.get("carried", {}))
    else:
        with sent_to(notices):
            if not isinstance(trained.model, FittedModel):
                trained = _take_steps(inputs, trained, path, on_epoch)
            elif not trained.kept_whole:
                train = whole_training_set(inputs.stage, inputs.data, trained.model, inputs.seed)
                trained.model.fit(train, inputs.data.validation)
        if not all(weight.isfinite().all() for weight in trained.model.cpu().parameters()):
            raise RunError(f"Stage '{inputs.stage.name}' ended with non-finite weights. Lower optimizer.lr.")
        if path and is_first_rank():
            _save_finished(path, trained, notices)
    for notice in notices:
        warn(notice)
    trained.model.eval()
    return trained


def lightning_objects(
    inputs: StageInputs,
    own: OwnFold,
    tested: tuple[Trials, np.ndarray],
    finish: Callable[[Decoder], Decoder],
) -> tuple[TrainingModule, DataModule]:
    """Return what `fit_stage` would train, for a Trainer of the user's own.

    tested: the dataset and the fold's test rows.
    finish: adds the adapters and the references to a decoder that has its model.
    """
    untrained = _untrained(inputs)
    if isinstance(untrained.model, FittedModel):
        name = inputs.stage.model.name
        raise UserError(f"The model '{name}' takes no gradient steps, so it needs no Trainer. {RUN_IT}")
    plugins, loaders = _plugins_and_loaders(inputs, untrained)
    access.check_cap(access.of_stage(inputs.stage, plugins.needs), inputs.cap)
    decoder = FoldDecoder(finish(_with_model(inputs, untrained)), own)
    module = TrainingModule(_sized(inputs.stage, loaders), plugins, untrained.rates, decoder)
    return module, serving(inputs.dataset, replace(loaders, tested=tested, fold=own.identity))


def _untrained(inputs: StageInputs) -> TrainedStage:
    """Build the stage's model, and give it the weights that its `init` names."""
    stage, shape, start = inputs.stage, inputs.data.pipeline.shapes[-1], inputs.start
    n_domains = start.n_domains if start else len(stage.domains.assign(inputs.data.table)[1])
    reseed(inputs.seed)
    model = create_model(stage.model, shape, n_domains)
    if model.needs.signal and len(shape.size) < 2:
        raise UserError(
            f"The model '{stage.model.name}' needs signals, and gets features. Use --model.name=mlp."
        )
    check_model(stage.model, model.needs, shape.targets)
    access.check_cap({"model": model.needs.access}, inputs.cap)
    untrained = TrainedStage(model=model, n_domains=n_domains, levels=access.of_stage(stage))
    if start:
        restore(model, start.model.state_dict())
    if stage.start is None:
        return untrained
    changes = changes_since(stage.start, stage, inputs.decoder.recipe) if stage.from_decoder else []
    warn_of_changes(changes)
    if not isinstance(model, FittedModel):
        rates, account = start_network(stage.start, stage, inputs.index, model, shape, n_domains)
        return replace(untrained, rates=rates, account=account)
    if stage.from_decoder:
        kept_whole, account = start_fitted(stage.start, stage, model, shape, alike=not changes)
        return replace(untrained, kept_whole=kept_whole, account=account)
    return untrained


def _plugins_and_loaders(inputs: StageInputs, untrained: TrainedStage) -> tuple[StagePlugins, FoldLoaders]:
    stage, data, model = inputs.stage, inputs.data, untrained.model
    untrained.rates.freeze(model)
    plugins, train = set_up_plugins(stage, data, model, inputs.teachers, inputs.seed)
    if inputs.start:
        carry_into(stage, plugins.by_key, model, inputs.start.carried)
    needs = plugins.sampling
    wants_target = "target" in needs.views or any(spec.view == "target" for spec in stage.losses)
    batches = TrainLoader(train, data.target if wants_target else None, stage.batch, needs, inputs.seed)
    sessions = data.validation_sessions if model.needs.access == "transductive" else None
    return plugins, FoldLoaders(batches, data.validation, sessions)


def _sized(stage: Stage, loaders: FoldLoaders) -> Stage:
    return replace(stage, optimizer=for_epochs_of(len(loaders.batches), stage.optimizer))


def _with_model(inputs: StageInputs, untrained: TrainedStage) -> Decoder:
    models = ((untrained.model, untrained.n_domains),)
    return replace(inputs.decoder, specs=(inputs.stage.model,), models=models, init=untrained.account)


def _take_steps(
    inputs: StageInputs, untrained: TrainedStage, path: Path | None, on_epoch: Callable[[Row], None]
) -> TrainedStage:
    """Train a network in a Trainer that the config describes."""
    stage = inputs.stage
    plugins, loaders = _plugins_and_loaders(inputs, untrained)
    decoder = FoldDecoder(_with_model(inputs, untrained))
    module = TrainingModule(_sized(stage, loaders), plugins, untrained.rates, decoder)
    validates = inputs.data.validation is not None
    resumed = path if path and path.exists() else None
    with quiet_lightning():
        trainer = make_trainer(
            stage.trainer if validates else {**stage.trainer, "limit_val_batches": 0},
            [checkpoint.RecordEpochs(path, on_epoch)],
            path and path.parent / "lightning" / path.stem,
            validates=validates,
            resumes=resumed is not None,
            checkpoint_io=checkpoint.AtomicIO(),
        )
        try:
            with closing_loggers(trainer):
                trainer.fit(module, datamodule=serving(inputs.dataset, loaders), ckpt_path=resumed)
        except torch.linalg.LinAlgError:
            # A matrix routine is often the first to meet the weights that a non-finite loss has spoilt.
            plugins.objective.refuse_non_finite(stage.name, trainer.current_epoch)
            raise
        except SystemExit as stop:
            # Lightning turns Ctrl-C into an exit, which would end a notebook's kernel too.
            if isinstance(stop.__context__, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            raise
    model = module.model
    untrained.rates.freeze(model, False)
    if casts_batches(trainer):
        model = decoder.with_weights_of(model, module.dtype).models[0][0]
    warn_of_failed_training(stage.name, module.history, module.kept_epochs)
    levels = access.of_stage(stage, plugins.needs)
    trained = replace(untrained, model=model, carried=carried_from(stage, plugins.by_key, module.model))
    return replace(trained, epochs=module.kept_epochs, history=module.history, levels=levels)


def _save_finished(path: Path, trained: TrainedStage, notices: Notices) -> None:
    record = {"epochs": trained.epochs, "history": trained.history, "levels": trained.levels}
    record["carried"] = trained.carried
    checkpoint.save(
        path,
        {"finished": True, **record, "notices": notices.to_json(), "state_dict": snapshot(trained.model)},
    )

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
from eegdg.core.notices import Notices, Notify
from eegdg.core.trials import Trials
from eegdg.datasets.datamodule import DataModule, serving
from eegdg.decoder.trained import TrainedDecoder
from eegdg.method import access
from eegdg.method.init.checks import mismatches
from eegdg.method.init.layers import Rates
from eegdg.method.init.start import start_fitted, start_network
from eegdg.method.method import Stage
from eegdg.method.settings.trainer import closing_loggers, make_trainer, quiet_lightning
from eegdg.models.create import create_model
from eegdg.runtime.seeds import reseed
from eegdg.runtime.state import restore, snapshot
from eegdg.training import checkpoint
from eegdg.training.batches import TrainLoader
from eegdg.training.build_module import assemble, whole_training_set
from eegdg.training.distributed import is_first_rank
from eegdg.training.divergence import collapse, divergence
from eegdg.training.fold_data import FoldData
from eegdg.training.keep_weights import KeepBest
from eegdg.training.lightning_module import Row, TrainingModule
from eegdg.training.loaders import FoldLoaders, casts_batches


@dataclass(frozen=True, eq=False)
class TrainedStage:
    """epochs: how many epochs the kept weights were trained for.

    levels: how much test data its training read.
    rates: of the layers that `init` freezes or slows.
    account: sentences on what `init` gave it.
    fitted: whether that was a whole fitted model, which is not fitted again.
    """

    model: Model
    n_domains: int
    epochs: int
    history: list[Row]
    levels: access.Levels
    rates: Rates = field(default_factory=Rates)
    account: tuple[str, ...] = ()
    fitted: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class StageTraining:
    """decoder: the fitted preprocessing, still without a model.

    start: the stage whose weights it starts from.
    index: its place among bagged models.
    cap: the most access that its model may have.
    """

    stage: Stage
    data: FoldData
    decoder: TrainedDecoder
    dataset: DataModule | None
    start: TrainedStage | None
    teachers: Mapping[str, nn.Module]
    seed: int
    cap: Access
    index: int = 0

    @property
    def n_domains(self) -> int:
        return self.start.n_domains if self.start else len(self.stage.domains.assign(self.data.table)[1])

    def begin(self) -> TrainedStage:
        """The model before any training."""
        shape, n_domains = self.data.pipeline.shapes[-1], self.n_domains
        reseed(self.seed)
        model = create_model(self.stage.model, shape, n_domains)
        if model.needs.signal and len(shape.size) < 2:
            raise UserError(
                f"The model '{self.stage.model.name}' needs signals, and gets features. Use --model.name=mlp."
            )
        access.check_cap({"model": model.needs.access}, self.cap)
        if self.start:
            restore(model, self.start.model.state_dict())
        rates, account, fitted = Rates(), tuple[str, ...](), False
        if (init := self.stage.start) and not isinstance(model, FittedModel):
            rates, account = start_network(init, self.stage, self.index, model, shape, n_domains)
        elif init := self.stage.from_decoder:
            alike = not any(mismatches(init, self.stage, self.decoder.recipe))
            fitted, account = start_fitted(init, self.stage, model, shape, alike)
        return TrainedStage(model, n_domains, 0, [], access.of_stage(self.stage), rates, account, fitted)

    def lightning_objects(
        self, begun: TrainedStage, warn: Notify, tested: tuple[Trials, np.ndarray] | None = None
    ) -> tuple[TrainingModule, DataModule]:
        stage, data, model = self.stage, self.data, begun.model
        begun.rates.freeze(model)
        module, train, needs = assemble(stage, data, model, self.teachers, self.seed, warn)
        if not any(weight.requires_grad for weight in module.parameters()) and stage.start:
            raise UserError(f"{stage.start.key}.freeze leaves nothing to train. List only some layers.")
        module.rates, models = begun.rates, ((model, self.n_domains),)
        module.decoder = replace(self.decoder, specs=(stage.model,), models=models, init=begun.account)
        wants_target = "target" in needs.views or any(spec.view == "target" for spec in stage.losses)
        batches = TrainLoader(train, data.target if wants_target else None, stage.batch, needs, self.seed)
        sessions = data.validation_sessions if model.needs.access == "transductive" else None
        return module, serving(self.dataset, FoldLoaders(batches, data.validation, sessions, tested))

    def train(self, path: Path | None, on_epoch: Callable[[Row], None], warn: Notify) -> TrainedStage:
        """`path` is the checkpoint file; with None nothing is written."""
        begun = self.begin()
        model = begun.model
        saved = checkpoint.load(path) if path and path.exists() else {}
        for row in saved.get("history", []):
            on_epoch(row)
        # The release stored no kinds of warnings and no levels.
        notices = Notices(saved.get("notices", saved.get("warnings", [])))
        trained = replace(
            begun, **{key: saved[key] for key in ("epochs", "history", "levels") if key in saved}
        )
        if saved.get("finished"):
            restore(model, saved["state_dict"])
        else:
            if not isinstance(model, FittedModel):
                trained = self._take_steps(trained, path, on_epoch, notices)
                begun.rates.freeze(model, False)
            elif not begun.fitted:
                train = whole_training_set(self.stage, self.data, model, self.seed, notices)
                model.fit(train, self.data.validation)
            self._finish(trained, path, notices)
        for notice in notices:
            warn(notice)
        trained.model.eval()
        return trained

    def _take_steps(
        self, untrained: TrainedStage, path: Path | None, on_epoch: Callable[[Row], None], warn: Notify
    ) -> TrainedStage:
        module, data = self.lightning_objects(untrained, warn)
        validates, resumed = self.data.validation is not None, path if path and path.exists() else None
        with quiet_lightning():
            trainer = make_trainer(
                self.stage.trainer if validates else {**self.stage.trainer, "limit_val_batches": 0},
                [checkpoint.RecordEpochs(path, on_epoch)],
                path and path.parent / "lightning" / path.stem,
                validates=validates,
                resumes=resumed is not None,
                checkpoint_io=checkpoint.AtomicIO(),
            )
            module.logs = bool(trainer.loggers or trainer.progress_bar_callback)
            try:
                with closing_loggers(trainer):
                    trainer.fit(module, datamodule=data, ckpt_path=resumed)
            except torch.linalg.LinAlgError:
                module._keeper.on_train_epoch_end(trainer, module)
                raise
            except SystemExit as stop:
                # Lightning turns Ctrl-C into an exit, which would end a notebook's kernel too.
                if isinstance(stop.__context__, KeyboardInterrupt):
                    raise KeyboardInterrupt from None
                raise
        best = module._keeper.best.epoch if isinstance(module._keeper, KeepBest) else None
        name, epochs = self.stage.name, len(module.history) if best is None else best + 1
        for notice in (*divergence(name, module.history, epochs), *collapse(name, module.history)):
            warn(notice)
        return replace(
            untrained,
            model=module._trained_decoder().models[0][0] if casts_batches(trainer) else module.model,
            epochs=epochs,
            history=module.history,
            levels=access.of_stage(self.stage, module.needs),
        )

    def _finish(self, trained: TrainedStage, path: Path | None, notices: Notices) -> None:
        if not all(weight.isfinite().all() for weight in trained.model.cpu().parameters()):
            raise RunError(f"Stage '{self.stage.name}' ended with non-finite weights. Lower optimizer.lr.")
        if path and is_first_rank():
            record = {"epochs": trained.epochs, "history": trained.history, "levels": trained.levels}
            told = {"warnings": list(map(str, notices)), "notices": notices.to_json()}
            checkpoint.save(path, {"finished": True, **record, **told, "state_dict": snapshot(trained.model)})

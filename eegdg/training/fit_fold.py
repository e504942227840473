"""Train a method on one fold: its stages in turn, once per bagged model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from eegdg.core.batch import Outputs
from eegdg.core.errors import NotApplicable
from eegdg.core.files import safe_name
from eegdg.core.model import FittedModel
from eegdg.core.options import build
from eegdg.core.protocol import Fold
from eegdg.core.registry import Spec
from eegdg.core.trials import Trials
from eegdg.decoding.adapters import check_adapter
from eegdg.decoding.fine_tuning import held_out
from eegdg.decoding.pipeline import Pipeline
from eegdg.decoding.trained import TrainedDecoder
from eegdg.training.fit_stage import Trained, train_stage
from eegdg.training.fold_data import FoldData, calibration_references, fine_tuning_data, fit_fold_data
from eegdg.training.keep_weights import Best
from eegdg.training.lightning_module import Row
from eegdg.training.method import Method, Stage, voters
from eegdg.training.reproducibility import derive


@dataclass(eq=False)
class FoldTraining:
    """folder: where checkpoints go; None for nowhere.

    on_epoch: told each line of the curves, and how much of the whole is done, from 0 to 1.
    """

    method: Method
    trials: Trials
    fold: Fold
    seed: int
    folder: Path | None = None
    on_epoch: Callable[[dict[str, Any], float], None] = lambda row, done: None
    warnings: list[str] = field(default_factory=list)
    curves: list[dict[str, Any]] = field(default_factory=list)
    #: By stage, how many epochs each bagged model's kept weights were trained for.
    epochs: dict[str, list[int]] = field(default_factory=dict)
    _models: list[dict[str, Trained]] = field(default_factory=list)
    _pipelines: dict[str, Pipeline] = field(default_factory=dict)
    _fits: int = 0

    def shared(self) -> TrainedDecoder:
        """The decoder after the stages that train on the training subjects."""
        self._models = [{} for _ in range(self.method.bagging.models)]
        data, made_for = None, None
        for stage in self.method.shared_stages:
            wanted = (stage.preprocess, uses_target(stage))
            if data is None or made_for != wanted:
                data = None  # frees the old copy before the new one is made
                data, made_for = fit_fold_data(self.trials, self.fold, *wanted, self._warn), wanted
            self._pipelines[stage.name] = data.pipeline
            for index, earlier in enumerate(self._models):
                earlier[stage.name] = self._fit(stage, self._bag(data, index), earlier, index, stage.name)
                self.epochs.setdefault(stage.name, []).append(earlier[stage.name].epochs)
        return self._parts(self.method.shared_stages, self._models)

    def personal(self, subject: str) -> TrainedDecoder:
        """The decoder after the stages that go on to train on one test subject's calibration trials."""
        table = self.trials.table
        rows = self.fold.calibration[table["subject"].to_numpy()[self.fold.calibration] == subject]
        models = [dict(earlier) for earlier in self._models]
        for stage in self.method.personal_stages:
            pipeline = self._pipelines[stage.name] = self._pipelines[str(stage.init)]
            held = held_out(self.trials, rows) if isinstance(stage.selection, Best) else rows[:0]
            known = calibration_references(pipeline, self.trials, rows)
            data = fine_tuning_data(self.trials, np.setdiff1d(rows, held), held, pipeline, known)
            for index, earlier in enumerate(models):
                earlier[stage.name] = self._fit(stage, data, earlier, index, f"{stage.name}-{subject}")
        return self._parts(self.method.stages, models)

    def _fit(
        self, stage: Stage, data: FoldData, earlier: Mapping[str, Trained], index: int, name: str
    ) -> Trained:
        people = self.trials.table["subject"].iloc[self.fold.test].nunique()
        fits = len(self._models) * (
            len(self.method.shared_stages) + people * len(self.method.personal_stages)
        )
        place = {"model": index, "stage": name}

        def on_epoch(row: Row) -> None:
            done = (row["epoch"] + 1) / (stage.epochs or stage.trainer["max_epochs"])
            self.on_epoch({**place, **row}, (self._fits + done) / fits)

        wanted = {build(spec).needs.teacher for spec in stage.plugins} - {None}
        shared = len(data.pipeline.steps)
        file = f"{safe_name(name)}{f'-model{index}' if len(self._models) > 1 else ''}.ckpt"
        trained = train_stage(
            stage,
            data,
            start=earlier[stage.init] if stage.init else None,
            teachers={n: _Teacher(self._pipelines[n].steps[shared:], earlier[n].model) for n in wanted},
            seed=derive(self.seed, self.fold.name, name, index),
            path=self.folder / file if self.folder else None,
            on_epoch=on_epoch,
            warn=self._warn,
        )
        self._fits += 1
        self.curves += [{**place, **row} for row in trained.history]
        return trained

    def _bag(self, data: FoldData, index: int) -> FoldData:
        subjects = data.table["subject"].unique()
        count = max(1, round(self.method.bagging.fraction * len(subjects)))
        order = np.random.default_rng(derive(self.seed, self.fold.name, index)).permutation(len(subjects))
        return data.of_subjects([subjects[i] for i in order[:count]])

    def _parts(self, stages: Sequence[Stage], models: list[dict[str, Trained]]) -> TrainedDecoder:
        voting = [(stage.model, each[stage.name]) for stage in voters(stages) for each in models]
        # Adapters, fine-tuning and figures go by the first model, so a network leads.
        voting.sort(key=lambda pair: isinstance(pair[1].model, FittedModel))
        parts = TrainedDecoder(
            recipe=self.trials.recipe,
            lookahead=self.trials.lookahead,
            simulated=self.trials.simulated,
            pipeline=self._pipelines[stages[-1].name],
            specs=tuple(spec for spec, _ in voting),
            models=tuple((trained.model.cpu(), trained.n_domains) for _, trained in voting),
        )
        return replace(
            parts, adapters=tuple(spec for spec in self.method.adapters if self._applies(spec, parts))
        )

    def _applies(self, adapter: Spec, parts: TrainedDecoder) -> bool:
        try:
            check_adapter(adapter, parts)
        except NotApplicable as reason:
            if not adapter.optional:
                raise NotApplicable(f"{adapter.key}: {reason}") from reason
            self._warn(f"{adapter.key} steps aside: {reason}")
            return False
        return True

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


def uses_target(stage: Stage) -> bool:
    return any(spec.view == "target" or "target" in build(spec).needs.views for spec in stage.plugins)


class _Teacher(nn.Module):
    """A frozen model behind the preprocessors that its stage had beyond the student's."""

    def __init__(self, steps: Any, model: nn.Module) -> None:
        super().__init__()
        self.chain = nn.Sequential(*steps, model).eval()

    @torch.no_grad()
    def forward(self, x: Tensor) -> Outputs:
        return self.chain(x)

"""Train a method on one fold: its stages in turn, once per bagged model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from eegdg.config.options import prototype, with_defaults
from eegdg.core.batch import Outputs
from eegdg.core.model import FittedModel
from eegdg.core.needs import Access
from eegdg.core.protocol import Fold
from eegdg.core.trials import IDENTITY, Trials, content_digest
from eegdg.datasets.datamodule import DataModule
from eegdg.decoder.adapters import with_adapters
from eegdg.decoder.calibration import calibrated, calibration_references
from eegdg.decoder.checks.expectations import Expectations, expectations_of
from eegdg.decoder.decoder import Decoder
from eegdg.decoder.inputs.file_names import name_patterns
from eegdg.decoder.pipeline import Pipeline
from eegdg.decoder.provenance import UNKNOWN, Source, joined, pseudonymous, record_of
from eegdg.decoder.references import References
from eegdg.method import access
from eegdg.method.calibration_stage import tuning_of
from eegdg.method.confounds import warn_of_untrained_classes
from eegdg.method.for_data import for_dataset, for_fold
from eegdg.method.method import Method, Stage, uses_target, voters
from eegdg.method.settings.trainer import training_device
from eegdg.preprocessing.cleaning.cleaned_trials import usable_rows
from eegdg.runtime.files import safe_name
from eegdg.runtime.scratch import TrialStore
from eegdg.runtime.seeds import derive
from eegdg.training.cleaned_fold import CleanedFold, cleaned_fold
from eegdg.training.fit_stage import StageInputs, TrainedStage, fit_stage, lightning_objects
from eegdg.training.fold_data import FoldData, fit_fold_data, unlabelled_rows
from eegdg.training.lightning_module import Row, TrainingModule
from eegdg.training.own_fold import OwnFold, Summarise


@dataclass(eq=False)
class FoldTraining:
    """The training of one fold with one seed.

    folder: where checkpoints go; None for nowhere.
    on_epoch: told each line of the curves, and how much of the whole is done, from 0 to 1.
    dataset: the DataModule that serves the batches; by default a plain one.
    cap: `protocol.access`.
    task: the run's, which its decoders name.
    """

    method: Method
    trials: Trials
    fold: Fold
    seed: int
    folder: Path | None = None
    on_epoch: Callable[[dict[str, Any], float], None] = lambda row, done: None
    dataset: DataModule | None = None
    cap: Access = "transductive"
    store: TrialStore = field(default_factory=TrialStore)
    task: str | None = None
    curves: list[dict[str, Any]] = field(default_factory=list)
    #: By stage, how many epochs each bagged model's kept weights were trained for.
    epochs: dict[str, list[int]] = field(default_factory=dict)
    #: How much test data the training so far, and the decoders that it gave, read.
    levels: access.Levels = field(default_factory=dict)
    _models: list[dict[str, TrainedStage]] = field(default_factory=list)
    _pipelines: dict[str, Pipeline] = field(default_factory=dict)
    _references: dict[Pipeline, References] = field(default_factory=dict)
    _shared: Decoder | None = None
    _fits: int = 0

    def __post_init__(self) -> None:
        self.method = for_fold(for_dataset(self.method, self.trials), self.trials, self.fold)

    @property
    def device(self) -> str:
        """Where it trains."""
        return training_device(self.method.stages[0].trainer)

    def shared(self) -> Decoder:
        """Train the stages on the training subjects, and return their decoder."""
        self._models = [{} for _ in range(self.method.bagging.models)]
        data, made_for = None, None
        for stage in self.method.shared_stages:
            wanted = (stage.preprocess, uses_target(stage), stage.train_on)
            if data is None or made_for != wanted:
                data = None  # frees the old copy before the new one is made
                data, made_for = self._fold_data(stage), wanted
            self._pipelines[stage.name] = data.pipeline
            for index, earlier in enumerate(self._models):
                earlier[stage.name] = self._fit(stage, self._bag(data, index), earlier, index)
                self.epochs.setdefault(stage.name, []).append(earlier[stage.name].epochs)
        self._shared = self._voting_decoder()
        return self._shared

    def personal(self, subject: str) -> Decoder:
        """Calibrate the shared decoder on one test subject's calibration trials, as `calibrate` does."""
        assert self._shared and self._shared.tuning
        [stage], epochs = self.method.personal_stages, self._shared.tuning.epochs
        subjects = self.trials.table["subject"].to_numpy()
        rows = self._cleaned.usable(self.fold.calibration[subjects[self.fold.calibration] == subject])
        place = {"model": 0, "stage": f"{stage.name}-{subject}"}

        def on_epoch(row: Row) -> None:
            self.curves.append({**place, **row})
            self._report(self.curves[-1], epochs)

        labelled = rows[self.trials.labelled[rows]]
        decoder = calibrated(self._shared.to(self.device), self._cleaned.trials, rows, labelled, on_epoch)
        self._fits += 1
        return decoder.to("cpu")

    def lightning_objects(self, summarise: Summarise) -> tuple[TrainingModule, DataModule]:
        """Return what `shared` would train, for one stage and one model, with the test trials too."""
        [stage] = self.method.stages
        inputs = self._inputs(stage, self._bag(self._fold_data(stage), 0), {}, 0)
        trained_on = self.trials.table.iloc[self.fold.train][list(IDENTITY)].to_csv(index=False)
        name = f"fold '{self.fold.name}' (training trials {derive(trained_on):08x})"
        own = OwnFold(name=name, identity=self._identity(stage), summarise=summarise)

        def finish(decoder: Decoder) -> Decoder:
            return self.with_references(self._with_adapters(decoder))

        return lightning_objects(inputs, own, (self.trials, self.fold.test), finish)

    def with_references(self, decoder: Decoder, subject: str | None = None) -> Decoder:
        """Add the references that the fold's test trials take from training or calibration trials.

        They are saved with the decoder, so that it gives the same predictions on those subjects' files.
        A reference that calibration has fixed stays.
        """
        test, calibration = self.fold.test, self.fold.calibration
        if subject is not None:
            subjects = self.trials.table["subject"].to_numpy()
            test, calibration = test[subjects[test] == subject], calibration[:0]
        references = dict(decoder.references)
        for (position, group), reference in self.references(decoder.pipeline, test, calibration).items():
            if (position, ()) not in decoder.references:
                references[position, group] = reference
        return replace(decoder, references=references)

    def references(self, pipeline: Pipeline, scored: np.ndarray, calibration: np.ndarray) -> References:
        """Return the references for the rows `scored`. A recording with training trials keeps theirs."""
        runs = set(self.trials.table.iloc[scored][list(IDENTITY[:4])].itertuples(index=False, name=None))
        groups = {run[:length] for run in runs for length in range(len(run) + 1)}
        trained = {key: value for key, value in self._references[pipeline].items() if key[1] in groups}
        return trained | calibration_references(
            pipeline, self._cleaned.trials, self._cleaned.usable(calibration)
        )

    def _identity(self, stage: Stage) -> str:
        """Return a text that two folds share only if they serve the same trials, preprocessed alike."""
        parts = [getattr(self.fold, part).tolist() for part in ("train", "validation", "test")]
        steps = [(spec.name, with_defaults(spec)) for spec in stage.preprocess]
        return (
            f"fold '{self.fold.name}' ({derive(content_digest(self.trials), repr(parts), repr(steps)):08x})"
        )

    def _fold_data(self, stage: Stage) -> FoldData:
        trials, fold = self._cleaned.trials, self._cleaned.fold
        warn_of_untrained_classes(fold, trials)
        if stage.train_on == "all":
            unlabelled = usable_rows(trials, unlabelled_rows(self.method, trials))
            fold = replace(fold, train=np.union1d(fold.train, unlabelled))
        start = next((init.decoder.pipeline for init in self.method.inits), None)
        data = fit_fold_data(trials, fold, stage.preprocess, uses_target(stage), self.store, start)
        self._references[data.pipeline] = data.by_recording
        return data

    def _inputs(
        self, stage: Stage, data: FoldData, earlier: Mapping[str, TrainedStage], index: int
    ) -> StageInputs:
        teachers = {}
        for spec in stage.plugins:
            if name := prototype(spec).needs.teacher:
                further_steps = self._pipelines[name].steps[len(data.pipeline.steps) :]
                teachers[name] = _Teacher(further_steps, earlier[name].model)
        votes = any(stage.model == each.model for each in voters(self.method.stages))
        return StageInputs(
            stage=stage,
            data=data,
            decoder=self._decoder(data.pipeline),
            dataset=self.dataset,
            start=earlier[stage.init] if stage.init else None,
            teachers=teachers,
            index=index,
            seed=derive(self.seed, self.fold.name, stage.name, index),
            cap=self.cap if votes else "transductive",
        )

    def _fit(
        self, stage: Stage, data: FoldData, earlier: Mapping[str, TrainedStage], index: int
    ) -> TrainedStage:
        place, epochs = {"model": index, "stage": stage.name}, stage.epochs or stage.trainer["max_epochs"]
        suffix = f"-model{index}" if len(self._models) > 1 else ""
        path = self.folder / f"{safe_name(stage.name)}{suffix}.ckpt" if self.folder else None
        inputs = self._inputs(stage, data, earlier, index)
        trained = fit_stage(inputs, path, lambda row: self._report({**place, **row}, epochs))
        self._fits += 1
        self.curves += [{**place, **row} for row in trained.history]
        self.levels = access.merged(self.levels, trained.levels)
        return trained

    def _report(self, row: dict[str, Any], epochs: int) -> None:
        """Pass on a line of the curves, with the share of the fold's training that is done."""
        fits = len(self._models) * len(self.method.shared_stages)
        if self.method.personal_stages:
            fits += self.trials.table["subject"].iloc[self.fold.test].nunique()
        self.on_epoch(row, (self._fits + (row["epoch"] + 1) / epochs) / fits)

    def _bag(self, data: FoldData, index: int) -> FoldData:
        subjects = data.table["subject"].unique()
        count = max(1, round(self.method.bagging.fraction * len(subjects)))
        order = np.random.default_rng(derive(self.seed, self.fold.name, index)).permutation(len(subjects))
        return data.of_subjects([subjects[i] for i in order[:count]])

    def _decoder(self, pipeline: Pipeline) -> Decoder:
        """Return a decoder with all that the data and a fitted pipeline decide, and no model yet."""
        return Decoder(
            recipe=self.trials.recipe,
            lookahead=self.trials.lookahead,
            simulated=self.trials.simulated,
            task=self.task,
            trained_on=self._sources,
            expects=self._expectations,
            cleaning=self._cleaned.summary,
            pipeline=pipeline,
            specs=(),
            models=(),
        )

    @cached_property
    def _cleaned(self) -> CleanedFold:
        return cleaned_fold(self.method, self.trials, self.fold)

    @cached_property
    def _expectations(self) -> Expectations:
        return expectations_of(self._cleaned.trials, self._cleaned.fold.train, name_patterns(self.dataset))

    @cached_property
    def _sources(self) -> tuple[Source, ...]:
        """The data that the decoder has seen. Validation trials count, since they choose its settings."""
        fold = self.fold
        parts = [fold.train, fold.validation, unlabelled_rows(self.method, self.trials)]
        if any(map(uses_target, self.method.stages)):
            parts.append(fold.test if fold.target is None else fold.target)
        own = record_of(self.trials, np.unique(np.concatenate(parts)).astype(np.int64))
        unknown = [UNKNOWN] if self.method.outside else []
        return joined(*(pseudonymous(init.decoder.trained_on) for init in self.method.inits), unknown, own)

    def _voting_decoder(self) -> Decoder:
        stages = voters(self.method.stages)
        voting = [(stage.model, each[stage.name]) for stage in stages for each in self._models]
        # Adapters, fine-tuning and figures go by the first model, so a network leads.
        voting.sort(key=lambda pair: isinstance(pair[1].model, FittedModel))
        account = [line for each in self._models for trained in each.values() for line in trained.account]
        personal = self.method.personal_stages
        decoder = replace(
            self._decoder(self._pipelines[stages[0].name]),
            specs=tuple(spec for spec, _ in voting),
            models=tuple((trained.model.cpu(), trained.n_domains) for _, trained in voting),
            init=tuple(dict.fromkeys(account)),
            tuning=tuning_of(personal[0]) if personal else None,
        )
        return self._with_adapters(decoder)

    def _with_adapters(self, decoder: Decoder) -> Decoder:
        """Add the adapters that fit. Only now is it known what the decoder reads, so check that too."""
        decoder = with_adapters(decoder, self.method.adapters)
        trained_on = access.by_folds([self.fold], self.trials.table)
        self.levels = access.merged(self.levels, decoder.access_levels(trained_on))
        access.check_cap(self.levels, self.cap)
        return decoder


class _Teacher(nn.Module):
    """A frozen model behind the preprocessors that its stage had beyond the student's."""

    def __init__(self, steps: Any, model: nn.Module) -> None:
        super().__init__()
        self.chain = nn.Sequential(*steps, model).eval()

    @torch.no_grad()
    def forward(self, x: Tensor) -> Outputs:
        return self.chain(x)

"""A plan with its data and folds, cut into jobs."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ValidationError

from eegdg.config.options import prototype
from eegdg.core.errors import UserError, listed
from eegdg.core.needs import Access, highest_access
from eegdg.core.notices import Notices, collected
from eegdg.core.preprocessor import Aligner
from eegdg.core.protocol import Fold
from eegdg.core.trials import Trials
from eegdg.decoder.provenance import sources_of
from eegdg.method import access
from eegdg.method.compatibility import chooses_epoch
from eegdg.method.confounds import warn_of_confounds
from eegdg.method.for_data import for_dataset
from eegdg.method.init.checks import check_test_data, refuse_tested, warn_of_overlap
from eegdg.protocols.fold_checks import PARTS, check_folds, shared_samples, unseen_classes
from eegdg.results.scoring.people import positive_class
from eegdg.run.plan import Plan, load_trials
from eegdg.runtime.scratch import TrialStore
from eegdg.training.fit_fold import FoldTraining
from eegdg.training.fold_data import unlabelled_rows

FINAL = "final"


class _Record(BaseModel):
    """What is read of `job.json`. The first release wrote none of the keys that have a default."""

    validation: dict[str, float | None] | None
    epochs: dict[str, list[int]]
    warnings: list[str]
    notices: list[dict[str, str]] = []
    access: Access = "none"
    predictions: int | None = None
    init: list[str] = []


@dataclass(frozen=True, eq=False)
class Job:
    """One fold with one seed, or the training of the final decoder."""

    name: str
    fold: Fold
    seed: int
    folder: Path

    @property
    def record(self) -> Path:
        """Written last, so it marks the job as finished."""
        return self.folder / "job.json"

    def read_record(self) -> dict[str, Any]:
        try:
            record = json.loads(self.record.read_text(encoding="utf-8"))
            _Record.model_validate(record)
        except ValueError as error:
            cause = "it is incomplete" if isinstance(error, ValidationError) else error
            raise UserError(
                f"{self.record} is damaged ({cause}). Delete it and run the same command again, which "
                "finishes that job from its checkpoints."
            ) from None
        return record

    @property
    def log(self) -> Path:
        return self.folder / "job.log"

    @property
    def progress(self) -> Path:
        """Holds the share of the job that is done, while it runs."""
        return self.folder / "progress"


@dataclass(frozen=True, eq=False)
class Run:
    """`test` is false for a candidate of a sweep, whose jobs leave the test trials unscored."""

    plan: Plan
    trials: Trials
    folds: tuple[Fold, ...]
    planned_access: Access
    folder: Path
    test: bool = True
    raised: Notices = field(default_factory=Notices)

    @property
    def access(self) -> Access:
        """What the finished jobs' decoders and training read of the test data; before that, the plan's."""
        records = [job.read_record() for job in self.jobs if job.record.exists()] or [{}]
        return highest_access(record.get("access", self.planned_access) for record in records)

    @property
    def jobs(self) -> list[Job]:
        pairs = [(fold, seed) for seed in self.plan.seeds for fold in self.folds]
        names = [f"{fold.name}-seed{seed}" for fold, seed in pairs]
        return [
            Job(name, *pair, self.folder / "folds" / name) for name, pair in zip(names, pairs, strict=True)
        ]

    @property
    def all_jobs(self) -> list[Job]:
        return [*self.jobs, *([self.final_job] if self.plan.final else [])]

    @property
    def final_job(self) -> Job:
        labelled = np.flatnonzero((self.trials.y.reshape(len(self.trials), -1) >= 0).all(axis=1))
        fold = Fold(name=FINAL, train=labelled, test=labelled[:0])
        return Job(FINAL, fold, self.plan.seeds[0], self.folder / FINAL)

    def training(self, job: Job, **changes: Any) -> FoldTraining:
        """The training of a job. `changes` are other arguments of `FoldTraining`."""
        plan = self.plan
        store = TrialStore(None if plan.memory is None else plan.memory * 1e9, plan.jobs, job.folder)
        usual: dict[str, Any] = {
            "method": plan.method,
            "folder": job.folder,
            "dataset": plan.dataset,
            "cap": plan.cap,
            "store": store,
            "task": plan.config["task"],
        }
        return FoldTraining(trials=self.trials, fold=job.fold, seed=job.seed, **(usual | changes))

    def notices(self) -> Notices:
        """What the data and the folds give cause for, before any training."""
        trials, folds = self.trials, self.folds
        of_folds = [
            *unseen_classes(folds, trials.table, trials.targets),
            *shared_samples(folds, trials.table),
        ]
        with collected() as confounds:
            warn_of_overlap(self.plan.method, trials, folds)
            warn_of_confounds(self.plan.method, folds, trials)
        return Notices([*trials.warnings, *self.raised, *of_folds, *confounds])


def open_run(plan: Plan, folder: Path, trials: Trials | None = None, test: bool = True) -> Run:
    """Load and split the data, and refuse what only the folds can rule out. It writes no file."""
    with collected() as raised:
        run = _open_run(plan, folder, trials, test)
    return replace(run, raised=raised)


def _open_run(plan: Plan, folder: Path, trials: Trials | None, test: bool) -> Run:
    trials = load_trials(plan.config, plan.data) if trials is None else trials
    positive_class(plan.config, trials.targets)
    method = for_dataset(plan.method, trials)
    plan = replace(plan, method=method)
    folds = _split(plan, trials)
    check_test_data(method, trials, folds)
    for fold in folds:
        _check_fold(plan, trials, fold)
    levels = access.planned(plan.method, access.by_folds(folds, trials.table))
    access.check_cap(levels, plan.cap)
    return Run(plan, trials, tuple(folds), highest_access(levels.values()), folder, test)


def _split(plan: Plan, trials: Trials) -> Sequence[Fold]:
    """Subjects with no labels stay out of the folds, if a stage trains on them."""
    aside = unlabelled_rows(plan.method, trials)
    rows = np.setdiff1d(np.arange(len(trials)), aside)
    table = trials.table.iloc[rows].reset_index(drop=True) if len(aside) else trials.table
    folds = prototype(plan.protocol).split(table.copy())
    check_folds(folds, table)
    if not len(aside):
        return folds
    parts = [{key: getattr(fold, key) for key in (*PARTS, "target")} for fold in folds]
    folds = [
        replace(fold, **{key: rows[at] for key, at in own.items() if at is not None})
        for fold, own in zip(folds, parts, strict=True)
    ]
    refuse_tested(
        sources_of(trials, aside), trials, folds, "The unlabelled data holds", "Leave that out of it."
    )
    return folds


def _check_fold(plan: Plan, trials: Trials, fold: Fold) -> None:
    if chooses_epoch(plan.method) and not len(fold.validation):
        raise UserError(
            f"selection=best chooses an epoch on validation trials, and fold '{fold.name}' has none. "
            "Give the protocol a validation part, or use --selection=last."
        )
    aligners = [(spec, prototype(spec)) for spec in plan.method.stages[-1].preprocess]
    wanting = [f"Stage '{stage.name}'" for stage in plan.method.personal_stages] + [
        spec.key for spec, step in aligners if isinstance(step, Aligner) and step.reference == "calibration"
    ]
    subjects = trials.table["subject"].to_numpy()
    if wanting and (lacking := sorted(set(subjects[fold.test]) - set(subjects[fold.calibration]))):
        raise UserError(
            f"{wanting[0]} needs calibration trials, and subject {listed(lacking)} has none. "
            "Set protocol.calibration, such as --protocol.calibration=0.25."
        )

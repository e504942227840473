"""A plan with its data and folds, cut into jobs."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel, ValidationError

from eegdg.config.options import prototype
from eegdg.core.errors import UserError, listed
from eegdg.core.needs import Access, highest_access
from eegdg.core.notices import Notices, collected
from eegdg.core.preprocessor import Aligner
from eegdg.core.protocol import Fold
from eegdg.core.targets.target import has_label
from eegdg.core.trials import Trials
from eegdg.datasets.covariates import with_groups
from eegdg.decoder.provenance import sources_of
from eegdg.method import access
from eegdg.method.compatibility import chooses_epoch, takes_gradient_steps
from eegdg.method.confounds import warn_of_confounds
from eegdg.method.for_data import for_dataset
from eegdg.method.init.checks import check_test_data, refuse_tested, warn_of_overlap
from eegdg.preprocessing.cleaning.survey import with_quality_notices
from eegdg.protocols.fold_checks import PARTS, check_folds, warn_of_shared_samples, warn_of_unseen_classes
from eegdg.results.scoring.people import positive_class
from eegdg.run.plan import Plan, load_trials
from eegdg.runtime.scratch import TrialStore
from eegdg.training.fit_fold import FoldTraining
from eegdg.training.fold_data import unlabelled_rows

FINAL = "final"


class _Record(BaseModel):
    """The keys of `job.json` that eegdg reads. The first release wrote none of those that have a default."""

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
        """The file of the job's epochs, validation scores and notices. It is written last."""
        return self.folder / "job.json"

    @property
    def finished(self) -> bool:
        return self.record.exists()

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

    def write_log(self, text: str) -> None:
        """Add lines to the log. A full disk must not hide the error that they tell of."""
        with suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
            with self.log.open("a", encoding="utf-8") as file:
                file.write(text.rstrip() + "\n")

    @property
    def progress(self) -> Path:
        """The file that holds the share of the job that is done, while it runs."""
        return self.folder / "progress"


@dataclass(frozen=True, eq=False)
class Run:
    """A method on a study's folds, with the folder that takes its results.

    test: false for a candidate of a sweep, whose jobs leave the test trials unscored.
    repeats: the folder of the run whose `config.yaml` it was given.
    raised: the notices from outside the jobs, such as those of loading and splitting the data.
    """

    plan: Plan
    trials: Trials
    folds: tuple[Fold, ...]
    planned_access: Access
    folder: Path
    test: bool = True
    raised: Notices = field(default_factory=Notices)
    repeats: Path | None = None

    @property
    def access(self) -> Access:
        """How much of the test data the finished jobs read; before any has finished, what the plan allows."""
        records = [job.read_record() for job in self.jobs if job.finished]
        if not records:
            return self.planned_access
        return highest_access(record.get("access", self.planned_access) for record in records)

    @property
    def jobs(self) -> list[Job]:
        """A job for each seed and fold."""
        jobs = []
        for seed in self.plan.seeds:
            for fold in self.folds:
                name = f"{fold.name}-seed{seed}"
                jobs.append(Job(name, fold, seed, self.folder / "folds" / name))
        return jobs

    @property
    def all_jobs(self) -> list[Job]:
        return [*self.jobs, self.final_job] if self.plan.final else self.jobs

    @property
    def final_job(self) -> Job:
        """The job that trains the final decoder, on every trial that has all its labels."""
        labels = self.trials.y.reshape(len(self.trials), -1)
        labelled = np.flatnonzero(has_label(labels).all(axis=1))
        fold = Fold(name=FINAL, train=labelled, test=labelled[:0])
        return Job(FINAL, fold, self.plan.seeds[0], self.folder / FINAL)

    @property
    def trainer(self) -> Mapping[str, Any]:
        """The section `trainer` that names a job's devices. Models that are fitted in one call use none."""
        stages = self.plan.method.stages
        if any(takes_gradient_steps(stage.model) for stage in stages):
            return stages[0].trainer
        return {}

    def training(self, job: Job, **changes: Any) -> FoldTraining:
        """Return the training of a job. `changes` are other arguments of `FoldTraining`."""
        plan = self.plan
        room = None if plan.memory is None else plan.memory * 1e9
        usual: dict[str, Any] = {
            "method": plan.method,
            "folder": job.folder,
            "dataset": plan.dataset,
            "cap": plan.cap,
            "store": TrialStore(room, plan.jobs, job.folder),
            "task": plan.config["task"],
        }
        return FoldTraining(trials=self.trials, fold=job.fold, seed=job.seed, **(usual | changes))

    def notices(self) -> Notices:
        """Return the notices about the data, the folds and the method, which need no training."""
        trials, folds, method = self.trials, self.folds, self.plan.method
        with collected() as of_folds:
            warn_of_unseen_classes(folds, trials.table, trials.targets)
            warn_of_shared_samples(folds, trials.table)
            warn_of_overlap(method, trials, folds)
            warn_of_confounds(method, folds, trials)
        return Notices([*with_quality_notices(trials.warnings, trials), *self.raised, *of_folds])


#: Jobs to execute, each with its run.
Work = Sequence[tuple[Run, Job]]


def open_run(plan: Plan, folder: Path, trials: Trials | None = None, test: bool = True) -> Run:
    """Load and split the data, and refuse what only the folds can rule out. It writes no file."""
    with collected() as raised:
        if trials is None:
            trials = load_trials(plan.config, plan.data)
        trials = _with_named_groups(plan, trials)
        positive_class(plan.config, trials.targets)  # refuses a class that the data lacks
        plan = replace(plan, method=for_dataset(plan.method, trials))
        folds = _split(plan, trials)
        check_test_data(plan.method, trials, folds)
        for fold in folds:
            _check_fold(plan, trials, fold)
    levels = access.planned(plan.method, access.by_folds(folds, trials.table))
    access.check_cap(levels, plan.cap)
    return Run(plan, trials, tuple(folds), highest_access(levels.values()), folder, test, raised)


def grouped_by(plan: Plan) -> str | None:
    """Return the column whose groups the protocol holds out whole, if they are more than single people."""
    return getattr(prototype(plan.protocol), "grouped_by", None)


def _with_named_groups(plan: Plan, trials: Trials) -> Trials:
    """Make covariates of the columns that `protocol.by` and `domains.by` name, and check the domains."""
    domains = [stage.domains for stage in plan.method.stages if stage.domains.by != "auto"]
    options = [("domains.by", each.by) for each in domains]
    if column := grouped_by(plan):
        options.append(("protocol.by", column))
    trials = with_groups(trials, options)
    for each in domains:
        each.assign(trials.table[trials.labelled])
    return trials


def _split(plan: Plan, trials: Trials) -> Sequence[Fold]:
    """Split the trials into folds. Subjects with no labels stay out of them, if a stage trains on those."""
    unlabelled = unlabelled_rows(plan.method, trials)
    if not len(unlabelled):
        return _split_table(plan, trials.table)
    rows = np.setdiff1d(np.arange(len(trials)), unlabelled)
    others = trials.table.iloc[rows].reset_index(drop=True)
    folds = [_in_whole_table(fold, rows) for fold in _split_table(plan, others)]
    sources = sources_of(trials, unlabelled)
    refuse_tested(sources, trials, folds, "The unlabelled data holds", "Leave that out of it.")
    return folds


def _split_table(plan: Plan, table: pd.DataFrame) -> Sequence[Fold]:
    folds = prototype(plan.protocol).split(table.copy())
    check_folds(folds, table)
    return folds


def _in_whole_table(fold: Fold, rows: np.ndarray) -> Fold:
    """Convert a fold of the table's `rows` to one whose indices count in the whole table."""
    parts: dict[str, Any] = {}
    for name in (*PARTS, "target"):
        indices = getattr(fold, name)
        if indices is not None:
            parts[name] = rows[indices]
    return replace(fold, **parts)


def _check_fold(plan: Plan, trials: Trials, fold: Fold) -> None:
    if chooses_epoch(plan.method) and not len(fold.validation):
        raise UserError(
            f"selection=best chooses an epoch on validation trials, and fold '{fold.name}' has none. "
            "Give the protocol a validation part, or use --selection=last."
        )
    needs_calibration = [f"Stage '{stage.name}'" for stage in plan.method.personal_stages]
    for spec in plan.method.stages[-1].preprocess:
        step = prototype(spec)
        if isinstance(step, Aligner) and step.reference == "calibration":
            needs_calibration.append(spec.key)
    subjects = trials.table["subject"].to_numpy()
    lacking = sorted(set(subjects[fold.test]) - set(subjects[fold.calibration]))
    if needs_calibration and lacking:
        raise UserError(
            f"{needs_calibration[0]} needs calibration trials, and subject {listed(lacking)} has none. "
            "Set protocol.calibration, such as --protocol.calibration=0.25."
        )

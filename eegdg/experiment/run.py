"""A plan with its data and folds, cut into jobs."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from eegdg.core.errors import UserError, listed
from eegdg.core.needs import Access
from eegdg.core.options import build
from eegdg.core.preprocessor import Aligner
from eegdg.core.protocol import Fold
from eegdg.core.trials import Trials
from eegdg.experiment.plan import Plan, load_trials
from eegdg.protocols.fold_checks import check_folds
from eegdg.training import access
from eegdg.training.compatibility import chooses_epoch

FINAL = "final"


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
        return json.loads(self.record.read_text(encoding="utf-8"))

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
    access: Access
    folder: Path
    test: bool = True

    @property
    def jobs(self) -> list[Job]:
        pairs = [(fold, seed) for seed in self.plan.seeds for fold in self.folds]
        names = [f"{fold.name}-seed{seed}" for fold, seed in pairs]
        return [
            Job(name, *pair, self.folder / "folds" / name) for name, pair in zip(names, pairs, strict=True)
        ]

    @property
    def final_job(self) -> Job:
        labelled = np.flatnonzero((self.trials.y.reshape(len(self.trials), -1) >= 0).all(axis=1))
        fold = Fold(name=FINAL, train=labelled, test=labelled[:0])
        return Job(FINAL, fold, self.plan.seeds[0], self.folder / FINAL)


def open_run(plan: Plan, folder: Path, trials: Trials | None = None, test: bool = True) -> Run:
    """Load and split the data, and refuse what only the folds can rule out. It writes no file."""
    trials = load_trials(plan.config) if trials is None else trials
    folds = build(plan.protocol).split(trials.table.copy())
    check_folds(folds, trials.table)
    for fold in folds:
        _check_fold(plan, trials, fold)
    levels = access.actual(plan.method, folds, trials.table)
    access.check_cap(levels, plan.cap)
    return Run(plan, trials, tuple(folds), access.level(levels), folder, test)


def _check_fold(plan: Plan, trials: Trials, fold: Fold) -> None:
    if chooses_epoch(plan.method) and not len(fold.validation):
        raise UserError(
            f"selection=best chooses an epoch on validation trials, and fold '{fold.name}' has none. "
            "Give the protocol a validation part, or use --selection=last."
        )
    aligners = [(spec, build(spec)) for spec in plan.method.stages[-1].preprocess]
    wanting = [f"Stage '{stage.name}'" for stage in plan.method.personal_stages] + [
        spec.key for spec, step in aligners if isinstance(step, Aligner) and step.reference == "calibration"
    ]
    subjects = trials.table["subject"].to_numpy()
    if wanting and (lacking := sorted(set(subjects[fold.test]) - set(subjects[fold.calibration]))):
        raise UserError(
            f"{wanting[0]} needs calibration trials, and subject {listed(lacking)} has none. "
            "Set protocol.calibration, such as --protocol.calibration=0.25."
        )

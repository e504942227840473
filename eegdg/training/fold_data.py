"""A fold's trials, preprocessed and ready for a stage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from eegdg.config.options import prototype
from eegdg.config.registry import Spec
from eegdg.core.arrays.lazy_tensor import LazyTensor, read_lazily, select_rows
from eegdg.core.batch import View
from eegdg.core.covariates import as_numbers
from eegdg.core.protocol import Fold
from eegdg.core.targets.target import has_label
from eegdg.core.trials import Trials, group_codes
from eegdg.decoder.calibration import calibration_references
from eegdg.decoder.pipeline import Pipeline, shape_of
from eegdg.decoder.references import References, estimates_from
from eegdg.method.method import Method
from eegdg.runtime.scratch import Copier, TrialStore


@dataclass(frozen=True, eq=False)
class FoldData:
    """train: has no subjects or domains yet, since they depend on the stage.

    references: those of the last step, if it aligns, which `train.extras["reference"]` points into.
    by_recording: every aligner's reference for each training recording.
    """

    pipeline: Pipeline
    train: View
    table: pd.DataFrame
    references: Tensor | None
    validation: View | None
    validation_sessions: np.ndarray
    by_recording: References
    copy: Copier
    target: View | None = None

    def of_subjects(self, subjects: Sequence[str]) -> "FoldData":
        keep = np.flatnonzero(self.table["subject"].isin(subjects))
        if len(keep) == len(self.table):
            return self
        rest = self.train.replace(x=torch.empty(len(self.train), 0))[torch.from_numpy(keep)]
        x = self.train.x
        train = rest.replace(
            x=select_rows(x, keep) if isinstance(x, LazyTensor) else self.copy(x.numpy(), keep)
        )
        return replace(self, train=train, table=self.table.iloc[keep])


def fit_fold_data(
    trials: Trials,
    fold: Fold,
    specs: Sequence[Spec],
    with_target: bool,
    store: TrialStore | None = None,
    start: Pipeline | None = None,
) -> FoldData:
    """Fit the targets and the preprocessors on the fold's training trials. Test labels are never read."""
    pipeline, table = Pipeline(shape_of(trials, fold.train)), trials.table.iloc[fold.train]
    count = len(fold.train) + len(fold.validation) + len(fold.test) * with_target
    copy, estimates = (store or TrialStore()).for_trials(count, trials.x.shape[1:]), estimates_from(trials)
    # Signals that become features at once are read a few at a time, and never held.
    read = read_lazily if specs and len(trials.x.shape) == 3 and prototype(specs[0]).makes_features else copy
    train = pipeline.fit(specs, read(trials.x, fold.train), table, start, estimates)

    def preprocess(rows: np.ndarray, known: References) -> Tensor:
        return pipeline(read(trials.x, rows), trials.table.iloc[rows], known, True, estimates).x

    validation, target, held_out = None, None, trials.table.iloc[fold.validation]
    if len(held_out):
        validation = View(preprocess(fold.validation, train.references), pipeline.labels(held_out))
    if with_target:
        known = train.references | calibration_references(pipeline, trials, fold.calibration)
        target = View(preprocess(fold.test if fold.target is None else fold.target, known))

    references, extras = None, {}
    if train.last is not None:
        references, extras["reference"] = train.last
    ratings = [f"rating_{name}" for name in trials.targets]
    if set(ratings) <= set(table):
        extras["ratings"] = torch.tensor(table[ratings].to_numpy(np.float32))
    if trials.covariates:
        covariates = np.column_stack([as_numbers(trials.table[name]) for name in trials.covariates])
        extras["covariates"] = torch.tensor(covariates[fold.train], dtype=torch.float32)
    return FoldData(
        pipeline=pipeline,
        train=View(
            train.x, pipeline.labels(table), extras=extras, class_counts=pipeline.shapes[0].class_counts
        ),
        table=table,
        references=references,
        validation=validation,
        validation_sessions=group_codes(held_out, "session"),
        by_recording=train.references,
        copy=copy,
        target=target,
    )


def unlabelled_rows(method: Method, trials: Trials) -> np.ndarray:
    """Return the trials that `train_on: all` adds, if a stage has that: those of subjects with no label."""
    if not any(stage.train_on == "all" for stage in method.stages):
        return np.empty(0, np.int64)
    subjects = trials.table["subject"]
    with_a_label = has_label(trials.y).reshape(len(trials), -1).any(axis=1)
    return np.flatnonzero(~subjects.isin(subjects[with_a_label]))

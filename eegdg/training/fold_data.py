"""A fold's trials, preprocessed and ready for a stage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from eegdg.config.registry import Spec
from eegdg.core.batch import View
from eegdg.core.notices import Notify
from eegdg.core.protocol import Fold
from eegdg.core.targets.target import has_label
from eegdg.core.trials import Trials, group_codes
from eegdg.decoder.calibration import calibration_references
from eegdg.decoder.inference import signals
from eegdg.decoder.pipeline import Pipeline, Preprocessed, shape_of
from eegdg.decoder.references import References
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
        train = rest.replace(x=self.copy(self.train.x.numpy(), keep))
        return replace(self, train=train, table=self.table.iloc[keep])


def fit_fold_data(
    trials: Trials,
    fold: Fold,
    specs: Sequence[Spec],
    with_target: bool,
    note: Notify,
    store: TrialStore | None = None,
    start: Pipeline | None = None,
) -> FoldData:
    """Fit the targets and the preprocessors on the fold's training trials. Test labels are never read."""
    pipeline, table = Pipeline(shape_of(trials, fold.train)), trials.table.iloc[fold.train]
    count = len(fold.train) + len(fold.validation) + len(fold.test) * with_target
    copy = (store or TrialStore()).for_trials(count, trials.x.shape[1:])
    train = pipeline.fit(specs, copy(trials.x, fold.train), table, note, start)
    data = _fold_data(trials, fold.train, fold.validation, pipeline, train, copy)
    if not with_target:
        return data
    rows = fold.test if fold.target is None else fold.target
    known = {**train.references, **calibration_references(pipeline, trials, fold.calibration)}
    target = pipeline(copy(trials.x, rows), trials.table.iloc[rows], known, whole=True)
    return replace(data, target=View(target.x))


def unlabelled_rows(method: Method, trials: Trials) -> np.ndarray:
    """The trials that `train_on: all` adds, if a stage has that: those of subjects with no label at all."""
    if not any(stage.train_on == "all" for stage in method.stages):
        return np.empty(0, np.int64)
    subjects = trials.table["subject"]
    with_a_label = has_label(trials.y).reshape(len(trials), -1).any(axis=1)
    return np.flatnonzero(~subjects.isin(subjects[with_a_label]))


def fine_tuning_data(
    trials: Trials, train: np.ndarray, validation: np.ndarray, pipeline: Pipeline, known: References
) -> FoldData:
    """More trials for preprocessors that are already fitted."""
    prepared = pipeline(signals(trials, train), trials.table.iloc[train], known, whole=True)
    return _fold_data(trials, train, validation, pipeline, prepared, Copier())


def _fold_data(
    trials: Trials,
    rows: np.ndarray,
    held_out: np.ndarray,
    pipeline: Pipeline,
    train: Preprocessed,
    copy: Copier,
) -> FoldData:
    table, extras = trials.table.iloc[rows], {}
    if train.last is not None:
        extras["reference"] = train.last[1]
    columns = [f"rating_{target}" for target in trials.targets]
    if set(columns) <= set(table):
        extras["ratings"] = torch.tensor(table[columns].to_numpy(np.float32))
    validation, held_table = None, trials.table.iloc[held_out]
    if len(held_out):
        x = pipeline(copy(trials.x, held_out), held_table, train.references, whole=True).x
        validation = View(x, pipeline.labels(held_table))
    return FoldData(
        pipeline,
        View(train.x, pipeline.labels(table), extras=extras, class_counts=pipeline.shapes[0].class_counts),
        table,
        None if train.last is None else train.last[0],
        validation,
        group_codes(held_table, "session"),
        train.references,
        copy,
    )

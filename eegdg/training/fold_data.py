"""A fold's trials, preprocessed and ready for a stage."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from eegdg.core.batch import View
from eegdg.core.protocol import Fold
from eegdg.core.registry import Spec
from eegdg.core.trials import Trials, group_codes, rows_by_group
from eegdg.decoding.inference import signals
from eegdg.decoding.pipeline import CHUNK, Pipeline, Preprocessed, shape_of
from eegdg.decoding.references import References, group_of


@dataclass(frozen=True, eq=False)
class FoldData:
    """`train` has no subjects or domains yet: they depend on the stage."""

    pipeline: Pipeline
    train: View
    table: pd.DataFrame
    references: Tensor | None
    validation: View | None
    validation_sessions: np.ndarray
    target: View | None = None

    def of_subjects(self, subjects: Sequence[str]) -> "FoldData":
        keep = np.flatnonzero(self.table["subject"].isin(subjects))
        if len(keep) == len(self.table):
            return self
        return replace(self, train=self.train[torch.from_numpy(keep)], table=self.table.iloc[keep])

    def validation_batches(self, whole_sessions: bool) -> list[View]:
        if self.validation is None:
            return []
        if whole_sessions:
            return [
                self.validation[torch.from_numpy(rows)] for rows in rows_by_group(self.validation_sessions)
            ]
        return [self.validation[start : start + CHUNK] for start in range(0, len(self.validation), CHUNK)]


def fit_fold_data(
    trials: Trials, fold: Fold, specs: Sequence[Spec], with_target: bool, note: Callable[[str], None]
) -> FoldData:
    """Fit the preprocessors on the fold's training trials. Test labels are never read."""
    pipeline, table = Pipeline(shape_of(trials)), trials.table.iloc[fold.train]
    train = pipeline.fit(specs, signals(trials, fold.train), _labels(trials, fold.train), table, note)
    data = _fold_data(trials, fold.train, fold.validation, pipeline, train)
    if not with_target:
        return data
    rows = fold.test if fold.target is None else fold.target
    known = {**train.references, **calibration_references(pipeline, trials, fold.calibration)}
    target = pipeline(signals(trials, rows), trials.table.iloc[rows], known, whole=True)
    return replace(data, target=View(target.x))


def fine_tuning_data(
    trials: Trials, train: np.ndarray, validation: np.ndarray, pipeline: Pipeline, known: References
) -> FoldData:
    """More trials for preprocessors that are already fitted."""
    prepared = pipeline(signals(trials, train), trials.table.iloc[train], known, whole=True)
    return _fold_data(trials, train, validation, pipeline, prepared)


def calibration_references(pipeline: Pipeline, trials: Trials, rows: np.ndarray) -> References:
    """Each subject's references from its calibration trials, for the aligners that take them from there."""
    wanted = [position for position, step in pipeline.aligners().items() if step.reference == "calibration"]
    found: References = {}
    for at in rows_by_group(group_codes(trials.table.iloc[rows], "subject")) if wanted else []:
        pooled = pipeline.pooled_references(signals(trials, rows[at]))
        found |= {
            (position, group_of(trials.table, rows[at[0]], "subject")): pooled[position]
            for position in wanted
        }
    return found


def _fold_data(
    trials: Trials, rows: np.ndarray, held_out: np.ndarray, pipeline: Pipeline, train: Preprocessed
) -> FoldData:
    table, extras = trials.table.iloc[rows], {}
    if train.last is not None:
        extras["reference"] = train.last[1]
    columns = [f"rating_{target}" for target in trials.targets]
    if set(columns) <= set(table):
        extras["ratings"] = torch.tensor(table[columns].to_numpy(np.float32))
    validation, held_table = None, trials.table.iloc[held_out]
    if len(held_out):
        x = pipeline(signals(trials, held_out), held_table, train.references, whole=True).x
        validation = View(x, _labels(trials, held_out))
    return FoldData(
        pipeline,
        View(train.x, _labels(trials, rows), extras=extras),
        table,
        None if train.last is None else train.last[0],
        validation,
        group_codes(held_table, "session"),
    )


def _labels(trials: Trials, rows: np.ndarray) -> Tensor:
    return torch.from_numpy(trials.y[rows])

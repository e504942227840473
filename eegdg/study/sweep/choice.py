"""Choose a candidate for each fold. Only the validation scores in the jobs' records are read."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError
from eegdg.core.targets.metrics import LOWER_IS_BETTER
from eegdg.run.run import Run
from eegdg.study.sweep.candidates import Candidate


def validation_scores(runs: Mapping[Candidate, Run], metric: str) -> pd.DataFrame:
    """Return the mean over seeds as (candidate id, fold), with NaN where a seed has no score."""
    rows = {}
    for candidate, run in runs.items():
        scores: dict[str, list[float | None]] = {fold.name: [] for fold in run.folds}
        for job in run.jobs:
            validation = job.read_record()["validation"] if job.record.exists() else None
            scores[job.fold.name].append(validation and validation[metric])
        rows[candidate.id] = {fold: np.array(each, float).mean() for fold, each in scores.items()}
    return pd.DataFrame.from_dict(rows, orient="index")


def leaders(scores: pd.Series, metric: str) -> list[str]:
    """Return the ids with the best score, in the order of the sweep. Rounding in a mean breaks no tie."""
    signed = -scores if metric in LOWER_IS_BETTER else scores
    return list(scores.index[signed >= signed.max() - 1e-12])


def choose(scores: pd.DataFrame, metric: str) -> dict[str, str]:
    """Choose each fold's candidate by its own column alone, as other folds validate on its test trials."""
    for fold, column in scores.items():
        if column.isna().all():
            raise UserError(
                f"No candidate has a validation {metric} in fold '{fold}': its jobs failed, or the metric is "
                "undefined on its validation trials. See the jobs' logs, or choose by another --metric."
            )
    return {str(fold): leaders(column, metric)[0] for fold, column in scores.items()}


def choose_final(scores: pd.DataFrame, metric: str) -> str:
    """Choose the candidate for the final decoder, which has no test trials to keep apart, by all folds."""
    means = scores.mean(axis=1, skipna=False)
    if means.isna().all():
        raise UserError(
            "No candidate has a validation score in every fold, so none can be the final decoder."
        )
    return leaders(means, metric)[0]

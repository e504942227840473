"""A run folder, as Python callers hold it."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from eegdg.core.errors import UserError
from eegdg.core.notices import Notice
from eegdg.results.run_folder import RunFolder


class Result:
    """The scores of a run or a sweep, as `eegdg.fit` returns them. `result[key]` reads `results.json`.

    Parameters
    ----------
    path : str or path
        The run folder.

    Attributes
    ----------
    path : Path
        The run folder.
    method : str or None
        The name of the method that was trained, or None if the run does not store it.
    metrics : dict of str to float or None
        Each metric's mean over subjects, such as `metrics["accuracy"]`, or `metrics["mae"]` for a value.
        Shares are fractions, errors are in the value's own unit, and a metric that is undefined is None.
    subjects : dict of str to dict
        The metrics of each test subject, averaged over seeds and targets.
    complete : bool
        Whether every job finished. If not, the scores cover only those that did.
    access : {"none", "causal", "transductive"}
        Which unlabelled test trials were used to score a trial: none, earlier ones, or all.
    overlap : {"none", "unknown", "subject", "session"}
        The most that labelled training data shared with the test trials. It is `unknown` if the weights of
        `init` could not be checked.
    lookahead : bool
        Whether a filter read past the end of a trial.

    Raises
    ------
    UserError
        If the folder has no `results.json` that can be read.
    """

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        self._results = RunFolder.open(self.path).results
        self.method: str | None = self._results.get("method")
        self.metrics: dict[str, float | None] = self["metrics"]
        self.subjects: dict[str, dict[str, float | None]] = self["subjects"]
        self.complete: bool = self["complete"]
        self.access: str = self["access"]
        self.overlap: str = self["overlap"]
        self.lookahead: bool = self["lookahead"]

    def __getitem__(self, key: str) -> Any:
        return self._results[key]

    @cached_property
    def headline(self) -> str:
        """The metric to judge the run by, which ignoring the EEG cannot win unless the config named it.

        Returns
        -------
        str
            A key of `metrics`.
        """
        return RunFolder(self.path, self._results).headline

    @cached_property
    def above_chance(self) -> bool:
        """Whether the score clearly beats chance. If it does not, it is no evidence of decoding.

        Returns
        -------
        bool
            True if the predictions beat shuffled labels and the score's 95% interval beats chance. For a
            value, chance is the error of predicting the mean of the training trials.
        """
        return RunFolder(self.path, self._results).above_chance

    @cached_property
    def coverage(self) -> float | None:
        """The share of the test trials that got an answer. Each of the others is scored as a guess.

        Returns
        -------
        float or None
            None if no trial was tested.
        """
        return self._results.get("coverage", 1.0)

    @property
    def notices(self) -> list[Notice]:
        """The run's warnings, each once.

        Returns
        -------
        list of Notice
            Each has a `kind`, a `text` and a `fix`. In a run that stored no kinds, the kind is `other`.
        """
        return list(RunFolder(self.path, self._results).notices)

    @property
    def predictions(self) -> pd.DataFrame:
        """The table of `predictions.csv`, which is read anew each time.

        Returns
        -------
        DataFrame
            A row for each seed, test trial, window and target. It names the trial, and has its `onset` in
            seconds, its `label` ('' if it has none), the `prediction`, and a probability `p_<class>` for
            each class. For a value, `label` (NaN if it has none) and `prediction` are numbers, and
            `training_mean` stands in place of the probabilities. Each covariate follows, as text.
        """
        return RunFolder(self.path, self._results).predictions

    def __repr__(self) -> str:
        verdict = ""
        try:
            verdict = f"above_chance={self.above_chance}, "
            covariates = self._results.get("covariates") or {}
            if self.above_chance and covariates.get("explain"):
                verdict += f"explained by {' and '.join(covariates['columns']) or 'covariates'}, "
            key, value = self.headline, self.metrics.get(self.headline)
            if value is None:
                value = RunFolder(self.path, self._results).scores.score(key)
        except UserError:  # a run that names no headline, and has lost its predictions
            key, value = next(iter(self.metrics.items()))
        facts = f"access={self.access}, overlap={self.overlap}, lookahead={self.lookahead}"
        simulated = ", simulated data" if self["data"]["simulated"] else ""
        return f"Result({str(self.path)!r}, {verdict}{key}={value and round(value, 4)}, {facts}{simulated})"

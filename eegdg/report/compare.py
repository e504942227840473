"""`eegdg.compare`."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

import pandas as pd

from eegdg.core.notices import Notice, collected, warn
from eegdg.report.comparing.frames import frames
from eegdg.report.comparing.page import write_comparison
from eegdg.report.comparing.tables import UNEQUAL, marks
from eegdg.results.comparing.compare_runs import compare_runs
from eegdg.results.comparing.pairing import NamedRun
from eegdg.results.result import Result
from eegdg.results.run_folder import RunFolder

RunSource = str | PathLike[str] | Result


def compare(
    *runs: RunSource | Mapping[str, RunSource],
    metric: str = "auto",
    baseline: str | None = None,
    alternative: str = "two-sided",
    out: str | PathLike[str] | None = None,
) -> pd.DataFrame:
    """Rank runs that scored the same trials, and test their differences, as `eegdg compare` does.

    Parameters
    ----------
    *runs : path, Result, or mapping of name to either
        Two or more runs. One without a name is named after its folder.
    metric : str
        A key of `Result.metrics`. By default it is the runs' headline.
    baseline : str, optional
        The method to test the others against. By default the table refers to the first run, and its
        p-values are corrected for all pairs of methods.
    alternative : {"two-sided", "greater", "less"}
        As in SciPy: `greater` tests whether a method's metric is above that of the method it is set against.
    out : path, optional
        A folder for the page, and for every table and figure.

    Returns
    -------
    DataFrame
        The table of `ranking.csv`: a row for each `dataset` and `method`, best first. Scores are fractions,
        and errors are in the value's own unit. The lowest error ranks first.

        - `rank`, `mean`, `low`, `high`, `sd`: the mean over subjects, with its 95% interval.
        - `difference`, `difference_low`, `difference_high`: the paired difference from the method `versus`.
        - `p_t_holm`: its p-value, with Holm's correction. It counts the variance between trainings, and is
          NaN where the runs have too few seeds. `p_permutation_holm` is that of the permutation test.
        - `above_chance`: whether the run's score clearly beats chance.
        - `access`, `overlap`, `lookahead`, `simulated`: what the score saw.

    Raises
    ------
    UserError
        If a run is incomplete, the runs scored different trials, or one predicts classes and another a value.

    Warns
    -----
    UserWarning
        With a `Notice`, if the methods saw different data or the seeds or subjects are too few for a test.

    Examples
    --------
    >>> import eegdg
    >>> table = eegdg.compare({"ERM": "runs/erm", "CORAL": "runs/coral"})  # doctest: +SKIP
    >>> table[["method", "mean", "difference", "p_t_holm"]]  # doctest: +SKIP
    """
    named = []
    for given in runs:
        if isinstance(given, Mapping):
            named += [NamedRun(_open(run), name) for name, run in given.items()]
        else:
            named.append(NamedRun(_open(given)))
    with collected() as notices:
        comparison = compare_runs(named, metric, baseline, alternative)
    if out is not None:
        write_comparison(comparison, list(notices), Path(out).expanduser())
    if marks(comparison, comparison.reference):
        warn(Notice("unequal_access", UNEQUAL))
    for notice in notices:
        warn(notice)
    return frames(comparison)["ranking"]


def _open(run: RunSource) -> RunFolder:
    return RunFolder.open(run.path if isinstance(run, Result) else Path(run).expanduser())

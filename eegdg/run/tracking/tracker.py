"""The contract of a logger."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eegdg.core.notices import Notice, warn

if TYPE_CHECKING:
    import pandas as pd

    from eegdg.run.run import Job, Run


@dataclass(frozen=True)
class JobLog:
    """add: takes each line of a job's curves, from the first on, also when the job is resumed.

    conclude: takes the validation metrics of the job's decoder.
    """

    add: Callable[[Mapping[str, Any]], None] = lambda row: None
    conclude: Callable[[Mapping[str, float | None]], None] = lambda metrics: None


@dataclass(frozen=True)
class Tracker:
    """Logs nothing beside `curves.csv`, which every job writes. Loggers override the private methods.

    Tracking must never cost a result, so a logger's errors become warnings.
    """

    @contextmanager
    def follow(self, run: Run, job: Job) -> Iterator[JobLog]:
        log, opened = JobLog(), ExitStack()
        with _errors_as_warnings():
            log = opened.enter_context(self._follow(run, job))
        try:
            yield JobLog(_errors_as_warnings()(log.add), _errors_as_warnings()(log.conclude))
        except BaseException as error:
            with _errors_as_warnings():
                opened.__exit__(type(error), error, error.__traceback__)
            raise
        with _errors_as_warnings():
            opened.close()

    def summarise(self, folder: Path) -> None:
        """Log the results of the run or sweep in `folder`, unless they have been logged."""
        with _errors_as_warnings():
            self._summarise(folder)

    def summarise_study(self, folder: Path, title: str, tables: Mapping[str, pd.DataFrame]) -> None:
        """Log the tables of the study in `folder`."""
        with _errors_as_warnings():
            self._summarise_study(folder, title, tables)

    @contextmanager
    def _follow(self, run: Run, job: Job) -> Iterator[JobLog]:
        yield JobLog()

    def _summarise(self, folder: Path) -> None:
        pass

    def _summarise_study(self, folder: Path, title: str, tables: Mapping[str, pd.DataFrame]) -> None:
        pass


@contextmanager
def _errors_as_warnings() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        text = f"The logger failed ({type(error).__name__}: {error})."
        warn(Notice("logger_failed", text, "The run folder has all curves and results."))


def curve_points(run: Run, row: Mapping[str, Any]) -> dict[str, float]:
    """Return a line's values, named so that each stage and each bagged model has curves of its own."""
    prefix = ""
    if len(run.plan.method.stages) > 1:
        prefix += f"{row['stage']}/"
    if run.plan.method.bagging.models > 1:
        prefix += f"model{row['model']}/"
    return {prefix + name: value for name, value in row.items() if "/" in name}

"""Recognise the files that an earlier release wrote into a run, which left no checksums of them."""

import json
from contextlib import suppress
from pathlib import Path

import pandas as pd

from eegdg.config.load import to_yaml
from eegdg.core.errors import UserError
from eegdg.results.averages import AVERAGES
from eegdg.results.predictions import COLUMNS, in_order
from eegdg.results.run_folder import RESULTS
from eegdg.results.spreadsheet import csv_text
from eegdg.run.repair import read_job_predictions
from eegdg.run.run import Run
from eegdg.runtime.files import json_text, remember_output

#: A run wrote its predictions, its results and its report one after another, within so many seconds.
_TOGETHER = 10
#: The keys that those releases wrote into `results.json`.
_RELEASED_KEYS = {
    *("format", "complete", "access", "overlap", "lookahead", "metrics", "subjects", "targets", "folds"),
    *("seconds", "versions", "data", "warnings", "notices", "notes", "command", "published", "failed"),
    *("lower_is_better", "headline", "task", "per_person", "window_lengths", "prediction_rows"),
}


def recognise_outputs(run: Run, identity: Path) -> None:
    """Mark the files that nobody has changed as eegdg's own, so that they are replaced and not kept.

    The config and the predictions can be made again from `run.json` and the jobs. The results and the report
    cannot, so they pass only for an unfinished run, by their form and their times.
    """
    folder = run.folder
    stored = json.loads(identity.read_text(encoding="utf-8"))
    remember_output(to_yaml(stored["config"]).encode(errors="backslashreplace"))
    with suppress(OSError, ValueError, LookupError, TypeError, UserError):
        frames = [read_job_predictions(run, job) for job in run.jobs if job.finished]
        predictions = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=COLUMNS)
        remember_output(csv_text(in_order(predictions)).encode(errors="backslashreplace"))
        results, report = (folder / RESULTS).read_bytes(), (folder / "report.html").read_bytes()
        parsed = json.loads(results)
        if parsed["complete"]:
            return
        is_as_written = results == json_text(parsed).encode() and set(parsed) <= _RELEASED_KEYS
        if is_as_written and _is_of_the_same_write(folder / RESULTS):
            remember_output(results)
        if report.rstrip().endswith(b"</html>") and _is_of_the_same_write(folder / "report.html"):
            remember_output(report)
        if _is_of_the_same_write(folder / AVERAGES):
            remember_output((folder / AVERAGES).read_bytes())


def _is_of_the_same_write(path: Path) -> bool:
    """Return whether a file is as old as the run's predictions, and was not saved after the folder's last."""
    written, predicted = path.stat().st_mtime, (path.parent / "predictions.csv").stat().st_mtime
    return abs(written - predicted) < _TOGETHER and written <= path.parent.stat().st_mtime

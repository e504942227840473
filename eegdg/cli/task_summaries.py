"""Write the tables in which a decoder's task sums up its predictions."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd

from eegdg.config.registry import entry_points
from eegdg.config.tasks import task_named
from eegdg.core.notices import Notice, warn
from eegdg.results.spreadsheet import csv_text
from eegdg.runtime.files import may_replace, safe_name, write_output


def write_summaries(task: str | None, predictions: pd.DataFrame, out: Path, allow: Collection[str]) -> None:
    """Write each table beside `out`. A task from a module is imported only if `allow` lists that module."""
    if task is None:
        return
    module, is_module, _ = task.partition(":")
    if module not in (allow if is_module else entry_points("tasks")):
        fix = f"If you trust that module, pass --allow={module!r}." if is_module else "Install its plugin."
        warn(Notice("task_unavailable", f"The summaries of the decoder's task {task!r} are left out.", fix))
        return
    for name, table in task_named(task).summaries(predictions).items():
        write_table(name, table, out)


def write_table(name: str, table: pd.DataFrame, out: Path) -> None:
    """Write a table as `<out>-<name>.csv`, unless the user has changed that file."""
    path = out.with_name(f"{out.stem}-{safe_name(name)}.csv")
    content = csv_text(table).encode(errors="backslashreplace")
    if may_replace(path, content):
        write_output(path, content)
        print(f"Wrote the {name} to {path}")
    else:
        warn(Notice("not_replaced", f"{path} may hold changes of yours, so it is not written anew."))

"""Run the cells of a study that its CSV in studies/results lacks, and publish each row as it finishes.

Names may have wildcards, as in `--datasets 'iv2b*' --methods default 'plain-*'`.
"""

import argparse
import os
import subprocess
import sys
from fnmatch import fnmatchcase
from pathlib import Path

import pandas as pd
from filelock import FileLock

import eegdg
from eegdg.config import yaml_io
from eegdg.results.run_folder import RunFolder
from studies import publish, rows
from studies.rows import ROOT


def commit() -> str:
    """Return the checked-out commit, with `-dirty` if code that decides a score has been edited since."""
    code = ["eegdg", "plugins", "configs", "studies", ":!studies/results"]
    head = subprocess.check_output(["git", "rev-parse", "--short=8", "HEAD"], cwd=ROOT, text=True).strip()
    edits = subprocess.check_output(["git", "status", "--porcelain", "--", *code], cwd=ROOT)
    return f"{head}-dirty" if edits else head


def run_cell(study: Path, dataset: str, method: str, out: Path, jobs: str) -> pd.DataFrame:
    """Run one method on one dataset, and return its row with each test person's score."""
    content = yaml_io.read(study)
    alone = {
        "datasets": {dataset: content["datasets"][dataset]},
        "methods": {method: content["methods"][method]},
    }
    if isinstance(alone["methods"][method], dict):
        alone["methods"][method].pop("only", None)
    table = eegdg.benchmark(study, out=out, jobs=jobs, **alone)
    scores = RunFolder.open(out / table["run"][0]).scores.subject_scores(table["metric"][0])
    return table.assign(people=" ".join(f"{person}:{score:.4f}" for person, score in scores.items()))


def record(name: str, new: pd.DataFrame) -> None:
    """Add rows to a study's CSV, and write the tables and the picture again."""
    (ROOT / "runs").mkdir(exist_ok=True)
    with FileLock(ROOT / "runs" / "studies.lock"):
        rows.add(rows.results_file(name), new)
        publish.write_all()


def chosen(table: pd.DataFrame, column: str, patterns: list[str]) -> pd.Series:
    """Return which rows have a name in `column` that fits one of the patterns."""
    fits = pd.Series(False, table.index)
    for pattern in patterns:
        own = table[column].map(lambda name, pattern=pattern: fnmatchcase(name, pattern))
        if not own.any():
            raise eegdg.UserError(
                f"No {column} fits '{pattern}'. They are: {', '.join(table[column].unique())}."
            )
        fits |= own
    return fits


def run_study(arguments: argparse.Namespace) -> int:
    """Run the chosen cells, one after another. One that fails is reported, and stays as not run."""
    table = rows.table_of(arguments.study)
    due = table[chosen(table, "dataset", arguments.datasets) & chosen(table, "method", arguments.methods)]
    if not arguments.again:
        due = due[due["mean"].isna()]
    made_by, status = commit(), 0
    for cell in due.itertuples():
        print(f"{cell.dataset}, {cell.method}", flush=True)
        if arguments.list:
            continue
        # A finished run does not notice an edit to eegdg itself, so each commit has a folder of its own.
        out = arguments.out / made_by / cell.dataset
        try:
            row = run_cell(rows.study_file(arguments.study), cell.dataset, cell.method, out, arguments.jobs)
        except (eegdg.UserError, eegdg.RunError) as error:
            print(f"  not run: {error}", file=sys.stderr)
            status = 1
        else:
            record(arguments.study, row.assign(commit=made_by))
            print(f"  {row['metric'][0]} {row['mean'][0]:.3f} in {row['cpu_seconds'][0]:.0f} CPU seconds")
    return status


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=publish.TABLES)
    parser.add_argument("--datasets", nargs="+", default=["*"], metavar="NAME")
    parser.add_argument("--methods", nargs="+", default=["*"], metavar="NAME")
    parser.add_argument("--again", action="store_true", help="also replace the rows that the CSV has")
    parser.add_argument("--list", action="store_true", help="name the cells that would run, and stop")
    parser.add_argument("--merge", type=Path, metavar="CSV", help="run nothing, and take another copy's rows")
    parser.add_argument("--jobs", default="1", help="folds to train side by side (default: 1)")
    parser.add_argument("--out", type=Path, default=ROOT / "runs" / "studies", help="(default: runs/studies)")
    arguments = parser.parse_args()
    os.environ.setdefault("EEGDG_FIGURES", "none")  # nobody reads the figures of a single cell
    try:
        if not arguments.merge:
            return run_study(arguments)
        record(arguments.study, rows.read(arguments.merge))
    except (eegdg.UserError, FileNotFoundError) as error:
        parser.error(str(error))
    return 0


if __name__ == "__main__":
    sys.exit(main())

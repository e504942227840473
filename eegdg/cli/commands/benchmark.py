"""`eegdg benchmark`."""

from datetime import timedelta
from typing import TYPE_CHECKING

from eegdg.cli.arguments import KEYS_HELP, Parser, command_line
from eegdg.runtime.imports import heavy_imports

if TYPE_CHECKING:
    import pandas as pd

    from eegdg.report.tables import TextTable

_DESCRIPTION = """\
Score every method of a study on every dataset, and write the tables and figures of a paper.

  datasets:
    physionet: {config: data/physionet, data: {subjects: 1-20}}
  methods:
    default: null
    erm: methods/erm
  seeds: [0, 1, 2]

Edit the file and run the command again: only new cells train.

A dataset or a method is a config's name, a list of names, or `config` with other config keys. Config
files are found beside the study's file. A study has at most 5,000 cells. Its keys are:

  datasets   each with its data and protocol, which a method may not change
  methods    in one, `over` gives values to tune as in a sweep, and `only` lists its datasets
  budget     the candidates for each tuned method (default: 8 if a value is a range, or else the grid)
  baseline   the method that the others are tested against (default: the first)
  ablate     methods to run again without each preprocessor, transform, loss, update, adapter and stage
  curves     learning curves, for the `methods` that it lists (default: all). `train_subjects` lists
             numbers of training people, each drawn `draws` times (default: 3). `calibration` lists
             numbers of calibration trials; the largest is set aside, so all points score the same trials
  title      the page's title, and the W&B project (default: the file's name)

Any config key holds for all runs, unless an entry sets it. No entry may set seeds, jobs, executor or
logger."""


def run(argv: list[str]) -> int:
    parser = Parser("benchmark", _DESCRIPTION, KEYS_HELP)
    parser.add_argument("study", metavar="STUDY.yaml", help="the study's file")
    parser.add_argument("--out", help="the study's folder (default: runs/<time>)")
    parser.add_argument(
        "--dry_run", "--dry-run", action="store_true", help="list the cells and their cost, and stop"
    )
    arguments, overrides = parser.parse_with_keys(argv)

    with heavy_imports():
        from eegdg.fitting import run_folder
        from eegdg.report.wording import printable
        from eegdg.study.benchmark import page, tables
        from eegdg.study.benchmark.cost import cost_frame
        from eegdg.study.benchmark.run_study import open_study, raise_for_cells, run_study
        from eegdg.study.benchmark.study_file import read_study

    study, folder = read_study(arguments.study, overrides), run_folder(arguments.out)
    if arguments.dry_run:
        _print_cost(cost_frame(open_study(study, folder)))
        return 0
    findings = run_study(study, folder, command_line("benchmark", argv))
    if findings is None:
        return 0
    table = findings.table
    _print_table(tables.cell_table(table))
    for dataset, method, reason in tables.empty_table(table, findings.curves).rows:
        print(printable(f"Empty: {method} on {dataset}. {reason}"))
    for caveat in tables.caveats(table):
        print(caveat)
    if table["simulated"].eq(True).any():
        print("Simulated data: its scores say nothing about real EEG.")
    print(f"Ranks, tests and figures: {findings.folder / page.PAGE}")
    raise_for_cells(findings.cells)
    return 0


def _print_cost(cost: "pd.DataFrame") -> None:
    from eegdg.report.tables import TextTable
    from eegdg.report.wording import counted, printable

    rows = []
    for row in cost[cost["reason"] == ""].itertuples():
        time = _duration(row.cpu_seconds_left)
        rows.append([row.dataset, row.method, f"{row.jobs_left} of {row.jobs}", f"{row.steps_left:,}", time])
    header = ["Dataset", "Method", "Jobs to train", "Gradient steps", "CPU time"]
    _print_table(TextTable(title="What is left to do", header=header, rows=rows, labels=2))
    for row in cost[cost["reason"] != ""].itertuples():
        print(printable(f"Empty: {row.method} on {row.dataset}. {row.reason}"))
    total = f"{counted(cost['jobs_left'].sum(), 'job')} to train in {counted(len(rows), 'cell')}"
    print(f"{total}, with about {counted(cost['steps_left'].sum(), 'gradient step')}.")
    if cost["cpu_seconds_left"].notna().all():
        print(f"That is about {_duration(cost['cpu_seconds_left'].sum())} of CPU time.")
    else:
        print("A method's CPU time is estimated once one of its jobs has finished in --out.")


def _duration(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds))) if seconds >= 0 else "unknown"


def _print_table(table: "TextTable") -> None:
    from rich.console import Console

    from eegdg.report.tables import terminal_table

    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 200
    console.print(terminal_table(table, narrow=console.width < 110))

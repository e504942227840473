"""Compare runs subject by subject, with paired tests."""

import argparse
from pathlib import Path

from eegdg.core.errors import UserError


def run(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="eegdg compare", description=__doc__)
    parser.add_argument("runs", nargs="+", metavar="RUN", help="a run folder, or NAME=RUN to name its method")
    parser.add_argument("--out", type=Path, metavar="DIR", help="the folder for HTML, CSV, LaTeX and figures")
    parser.add_argument("--metric", default="auto", help="a metric of results.json (default: the headline)")
    parser.add_argument(
        "--baseline", metavar="NAME", help="test each method against this one, not every pair"
    )
    parser.add_argument(
        "--alternative",
        default="two-sided",
        help="two-sided (the default); or greater or less, to test that a method's metric is above or below "
        "that of the baseline, or of each run named before it",
    )
    arguments = parser.parse_intermixed_args(argv)

    from rich.console import Console

    from eegdg.core.notices import collected
    from eegdg.report.comparing.page import write_comparison
    from eegdg.report.comparing.tables import access_sentence, chance_verdict, pair_table, ranking_table
    from eegdg.report.tables import terminal_table
    from eegdg.report.warning_lines import warning_lines
    from eegdg.report.wording import printable
    from eegdg.results.comparing.compare_runs import compare_runs
    from eegdg.results.comparing.pairing import NamedRun
    from eegdg.results.run_folder import RunFolder

    named = [NamedRun(RunFolder.open(folder), name) for name, folder in map(_split, arguments.runs)]
    with collected() as notices:
        comparison = compare_runs(named, arguments.metric, arguments.baseline, arguments.alternative)
    page = write_comparison(comparison, list(notices), arguments.out.expanduser()) if arguments.out else None
    tables = [ranking_table(comparison, dataset) for dataset in comparison.datasets]
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200  # a log file has no edge to fold a row at
    verdict = chance_verdict(comparison)
    console.print(printable(f"{verdict.lead} {verdict.reason}"), end="\n\n", soft_wrap=True)
    for table in tables + ([pair_table(comparison, None)] if comparison.combined else []):
        console.print(terminal_table(table, narrow=console.width < 110))
        console.print(printable(table.caption), end="\n\n", width=min(console.width, 100))
    lines = ["Simulated data: these scores say nothing about real EEG."] if comparison.simulated else []
    lines += [access_sentence(comparison), *warning_lines(notices)]
    lines += [f"Wrote {page}" if page else "Add --out DIR for every table and plot."]
    for line in lines:
        console.print(printable(line), soft_wrap=True)
    return 0


def _split(argument: str) -> tuple[str | None, Path]:
    """Split NAME=RUN. A folder such as `lr=0.1` that exists is taken as it is."""
    name, equals, folder = argument.partition("=")
    if not equals or Path(argument).expanduser().exists():
        return None, Path(argument).expanduser()
    if not Path(folder).expanduser().exists():
        raise UserError(f"There is no folder {argument} or {folder}. Name the --out of `eegdg fit`.")
    return name or None, Path(folder).expanduser()

"""`eegdg audit`."""

from pathlib import Path

from eegdg.cli.arguments import Parser

_DESCRIPTION = """\
Say what a finished run's score is made of: the signal before the cue, the cue's response, eyes, muscles,
the file or the order of the trials. It writes RUN/audit.json and a section of the report."""


def run(argv: list[str]) -> int:
    parser = Parser("audit", _DESCRIPTION)
    parser.add_argument("run", type=Path, metavar="RUN", help="the folder of a finished run")
    folder = parser.parse_args(argv).run.expanduser()

    from rich.console import Console

    from eegdg.diagnostics.audit.run_audit import audit
    from eegdg.report.audit_table import audit_table
    from eegdg.report.run_report import write_report
    from eegdg.report.tables import terminal_table
    from eegdg.report.warning_lines import WHERE_TO_LOOK, with_kind
    from eegdg.report.wording import printable
    from eegdg.results.audit import NO_FINDING

    found, console = audit(folder), Console(highlight=False, markup=False, emoji=False)
    found.write(folder)
    table = audit_table(found)
    console.print(terminal_table(table))
    lines = [*map(with_kind, found.findings), WHERE_TO_LOOK] if found.findings else [NO_FINDING]
    for line in (table.caption, *lines, f"Report: {write_report(folder)}"):
        console.print("", printable(line), sep="\n", soft_wrap=True)
    return 0

"""`eegdg audit`."""

from pathlib import Path

from eegdg.cli.arguments import Parser

_DESCRIPTION = """\
Say what a finished run's score is made of: the signal before the cue, the cue's response, eyes, muscles,
the file or the order of the trials. It writes RUN/audit.json and a section of the report.

Scores are balanced accuracy over all test trials, or the mean absolute error of a value. A control's
gain is its share of the way from chance to a perfect score. A finding needs p < 0.002, and this gain:

  before_cue    a quarter of the run's gain; half of it for P300
  cue_response  half of the run's gain
  eyes          a quarter of the run's gain; where slow waves are the task's signal, more than at the crown
  muscle        a quarter of the run's gain; for SSVEP, the back of the head is left out
  recording     a half; for a value, only if the models trained on the sessions that they scored
  order         a fifth; a half for P300; for a value, a quarter of the run's gain

no_signal is found if the predictions do not beat 999 permutations of the labels at p < 0.01, or if
they do not follow a value at p < 0.05. A task skips the controls that do not suit it, and says why."""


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

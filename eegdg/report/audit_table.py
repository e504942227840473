"""An audit's controls as a table."""

from eegdg.report.tables import TextTable
from eegdg.report.wording import ACCURACY
from eegdg.results.audit import CONTROLS, Audit


def audit_table(audit: Audit) -> TextTable:
    given = {"run": "all that it was given", **CONTROLS}
    rows = [
        [
            name,
            given.get(name, ""),
            ACCURACY.show(each.score.value),
            ACCURACY.interval(each.score),
            ACCURACY.show(each.chance),
        ]
        for name, each in {"run": audit.run, **audit.controls}.items()
    ]
    return TextTable(
        title="Audit",
        caption=" ".join(
            [
                "Balanced accuracy in percent, on the run's own folds.",
                *(f"{name} was not run: {reason}" for name, reason in audit.skipped.items()),
            ]
        ),
        header=["Control", "From", "Score", "95% interval", "Chance"],
        rows=rows,
        labels=2,
    )

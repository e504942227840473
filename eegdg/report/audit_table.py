"""An audit's controls as a table."""

from eegdg.report.tables import TextTable
from eegdg.report.wording import metric_format
from eegdg.results.audit import Audit

#: What the run and each control are given.
_GIVEN = {
    "run": "all that it was given",
    "before_cue": "the signal before the cue",
    "cue_response": "the first half-second",
    "mid_trial": "half a second from mid-trial",
    "eyes": "slow activity near the eyes",
    "slow_at_crown": "slow activity at the crown",
    "muscle": "high frequencies at the rim",
    "recording": "the labels around a trial",
    "order": "position and earlier labels",
    "no_signal": "the run, on permuted labels",
}
_GIVEN_FOR_A_VALUE = {
    **_GIVEN,
    "recording": "the values around a trial",
    "order": "the time in the recording",
}


def audit_table(audit: Audit) -> TextTable:
    """Return the score of the run and of each control, with a caption that says why others did not run."""
    metric = metric_format(audit.metric)
    given, caption = _GIVEN, f"{metric.title} in percent, on the run's own folds."
    if metric.in_own_unit:
        given = _GIVEN_FOR_A_VALUE
        caption = f"{metric.title} on the run's own folds. Chance is that of predicting the training mean."
    for name, reason in audit.skipped.items():
        caption += f" {name} was not run: {reason}"
    rows = []
    for name, control in {"run": audit.run, **audit.controls}.items():
        score, interval = metric.show(control.score.value), metric.interval(control.score)
        rows.append([name, given.get(name, ""), score, interval, metric.show(control.chance)])
    header = ["Control", "From", "Score", "95% interval", "Chance"]
    return TextTable(title="Audit", caption=caption, header=header, rows=rows, labels=2)

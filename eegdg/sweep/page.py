"""`sweep.html`, `sweep.csv` and `curves/`: the choices, every candidate's scores, and the curves."""

from collections.abc import Mapping

import pandas as pd

from eegdg.core.files import safe_name, write_text
from eegdg.experiment.run import Run
from eegdg.report.charts.figure import Figure
from eegdg.report.pages import render
from eegdg.report.run_report import fact_lines
from eegdg.report.tables import Table
from eegdg.results.run_folder import RunFolder
from eegdg.results.spreadsheet import write_csv
from eegdg.results.wording import SHOWN, counted
from eegdg.sweep.candidates import Candidate
from eegdg.sweep.curves import LABEL, curve_chart
from eegdg.sweep.score_chosen import described
from eegdg.sweep.space import Range, Space, shown
from eegdg.sweep.write_results import Outcome

PAGE = "sweep.html"
_CAUTION = {
    "validation": "These trials also choose the epoch and the candidate, so the scores are optimistic.",
    "test": "The best point is a maximum over test scores: do not report it, or choose by it.",
}
#: Each candidate's score by subject.
Scores = dict[Candidate, pd.Series]


def write_page(outcome: Outcome, space: Space) -> None:
    stored, metric = RunFolder.open(outcome.folder), outcome.record.metric
    finished = {c: run for c, run in outcome.runs.items() if all(job.record.exists() for job in run.jobs)}
    parts = {"validation": {candidate: _validation(run, metric) for candidate, run in finished.items()}}
    if outcome.record.test_curves:
        parts["test"] = {c: _by_subject([described(run)], metric) for c, run in finished.items()}
    figures = _figures(space, parts, metric, stored.data["simulated"])
    for name, figure in figures.items():
        write_text(outcome.folder / "curves" / f"{name}.svg", figure.svg)
    write_csv(_frame(outcome, parts.get("test")), outcome.folder / "sweep.csv")
    page = render(
        "sweep",
        title=f"Sweep {stored.name}",
        subtitle=f"{counted(len(outcome.runs), 'candidate')}, {counted(len(outcome.choices), 'fold')}",
        simulated=stored.data["simulated"],
        score=f"{SHOWN[metric].heading}: {SHOWN[metric].show(stored.results['metrics'][metric])}",
        facts=fact_lines(stored),
        choices=_choices(outcome, space),
        candidates=_candidates(outcome, space),
        label=LABEL,
        figures=figures,
    )
    write_text(outcome.folder / PAGE, page)


def _validation(run: Run, metric: str) -> pd.Series:
    return _by_subject([job.read_record()["validation_subjects"] for job in run.jobs], metric)


def _by_subject(each: list[dict[str, dict[str, float | None]]], metric: str) -> pd.Series:
    rows = [{subject: metrics[metric] for subject, metrics in subjects.items()} for subjects in each]
    return pd.DataFrame(rows, dtype=float).mean().dropna()


def _figures(space: Space, parts: Mapping[str, Scores], metric: str, simulated: bool) -> dict[str, Figure]:
    figures = {}
    for key, axis in space.axes.items():
        marks = (
            "Each dot is a candidate."
            if isinstance(axis, Range)
            else "Blue is the mean over the candidates with that value, with its 95% interval over subjects."
            + " Grey dots are those candidates." * (len(space.axes) > 1)
        )
        for part, every in parts.items():
            scores = {candidate: each for candidate, each in every.items() if len(each)}
            if len({repr(candidate.settings[key]) for candidate in scores}) > 1:
                drawing = curve_chart(key, axis, scores, SHOWN[metric], part)
                figures[f"{part}-{safe_name(key.replace('.', '-'))}"] = drawing.figure(
                    f"{key}, on {part} trials", f"{LABEL}. {marks} {_CAUTION[part]}", simulated
                )
    return figures


def _choices(outcome: Outcome, space: Space) -> Table:
    metric = SHOWN[outcome.record.metric]
    return Table(
        title="The choice of each fold",
        header=["Fold", *space.axes, (metric.heading, "validation")],
        rows=[
            [fold, *map(shown, each.settings.values()), metric.show(outcome.scores.at[each.id, fold])]
            for fold, each in outcome.choices.items()
        ],
        labels=1 + len(space.axes),
    )


def _candidates(outcome: Outcome, space: Space) -> Table:
    metric, chosen = SHOWN[outcome.record.metric], list(outcome.record.choices.values())
    means = outcome.scores.mean(axis=1, skipna=False)
    return Table(
        title="Candidates",
        caption="The mean over folds and seeds. Each candidate's files are in candidates/, under its id.",
        header=["Id", *space.axes, "Access", (metric.heading, "validation"), "Chosen by folds"],
        rows=[
            [
                c.id,
                *map(shown, c.settings.values()),
                run.access,
                metric.show(means[c.id]),
                str(chosen.count(c.id)),
            ]
            for c, run in outcome.runs.items()
        ],
        labels=2 + len(space.axes),
    )


def _frame(outcome: Outcome, test: Scores | None) -> pd.DataFrame:
    """A row per candidate and fold."""
    metric, rows = outcome.record.metric, []
    for candidate, run in outcome.runs.items():
        settings = {key: shown(value) for key, value in candidate.settings.items()}
        extra = {}
        if test is not None:
            score = test[candidate].mean() if candidate in test else None
            extra[f"test_{metric}_all_folds_description_only"] = score
        for fold, id_ in outcome.record.choices.items():
            score = outcome.scores.at[candidate.id, fold]
            facts = {"access": run.access, "fold": fold, f"validation_{metric}": score}
            rows.append(
                {"candidate": candidate.id, **settings, **facts, "chosen": id_ == candidate.id, **extra}
            )
    return pd.DataFrame(rows)

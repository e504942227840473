"""`sweep.html`, `sweep.csv` and `curves/`: the choices, every candidate's scores, and the curves."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from eegdg.core.targets.target import person_labels
from eegdg.report.charts.chart import Figure
from eegdg.report.charts.sensitivity import LABEL, sensitivity_chart
from eegdg.report.headline import verdict
from eegdg.report.output import figure_files, write_files
from eegdg.report.pages import render
from eegdg.report.paths import folders_of, without_folders
from eegdg.report.tables import Cell, TextTable
from eegdg.report.wording import counted, fact_lines, metric_format
from eegdg.results.keeping import write_keeping
from eegdg.results.metrics import Metrics
from eegdg.results.run_folder import RunFolder
from eegdg.results.scoring.people import subject_scores
from eegdg.results.spreadsheet import csv_text
from eegdg.run.run import Run
from eegdg.runtime.files import safe_name
from eegdg.study.sweep.candidates import Candidate
from eegdg.study.sweep.score_chosen import scores_for_curves
from eegdg.study.sweep.space import Range, Space, as_typed
from eegdg.study.sweep.write_results import Outcome

PAGE = "sweep.html"
_CAUTION = {
    "validation": "These trials also choose the epoch and the candidate, so the scores are optimistic.",
    "test": "The best point is a maximum over test scores: do not report it, or choose by it.",
}
#: Each candidate's score by subject.
Scores = dict[Candidate, pd.Series]


def write_page(outcome: Outcome, space: Space) -> None:
    metric, first = outcome.state.metric, next(iter(outcome.runs.values()))
    finished = {c: run for c, run in outcome.runs.items() if all(job.record.exists() for job in run.jobs)}
    parts, score = {}, ""
    if outcome.choices:
        parts["validation"] = {candidate: _validation(run, metric) for candidate, run in finished.items()}
        value = RunFolder.open(outcome.folder).results["metrics"][metric]
        score = f"{metric_format(metric).heading}: {metric_format(metric).show(value)}"
    if outcome.state.test_curves:
        parts["test"] = {c: _by_subject(run, [scores_for_curves(run)], metric) for c, run in finished.items()}
    configs = [run.plan.config for run in outcome.runs.values()]
    folders = folders_of(outcome.folder.absolute() / "file", configs, [c.settings for c in outcome.runs])
    figures = _figures(space, parts, metric, first.trials.simulated, folders)
    write_files(outcome.folder / "curves", figure_files(figures), refuse=False)
    write_keeping(outcome.folder / "sweep.csv", csv_text(_frame(outcome, parts.get("test"))))
    page = render(
        "sweep",
        folders=folders,
        verdict=verdict(RunFolder.open(outcome.folder)) if outcome.choices else None,
        title=f"Sweep {outcome.folder.resolve().name}",
        subtitle=f"{counted(len(outcome.runs), 'candidate')}, {counted(len(first.folds), 'fold')}",
        simulated=first.trials.simulated,
        score=score,
        notices=[] if outcome.choices else list(outcome.notices),
        facts=fact_lines(outcome.facts),
        choices=_choices(outcome, space),
        candidates=_candidates(outcome, space, parts.get("test", {})),
        label=LABEL,
        figures=figures,
    )
    write_keeping(outcome.folder / PAGE, page)


def _validation(run: Run, metric: str) -> pd.Series:
    return _by_subject(run, [job.read_record()["validation_subjects"] for job in run.jobs], metric)


def _by_subject(run: Run, each: list[dict[str, Metrics]], metric: str) -> pd.Series:
    rows = pd.concat([pd.DataFrame.from_dict(subjects, "index", float) for subjects in each])
    table, (target, *others) = run.trials.table, run.trials.targets
    people = None if others else person_labels(table["subject"], table[f"y_{target}"])
    return subject_scores(rows.groupby(level=0).mean().to_dict("index"), metric, people)


def _figures(
    space: Space, parts: Mapping[str, Scores], metric: str, simulated: bool, folders: set[str]
) -> dict[str, Figure]:
    figures = {}
    for key, axis in space.axes.items():
        marks = (
            "Each dot is a candidate."
            if isinstance(axis, Range)
            else "Blue is the mean over the candidates with that value, with its 95% interval over subjects."
            + " Grey dots are those candidates." * (len(space.axes) > 1)
        )
        for part, every in parts.items():
            points = [
                (c.settings[key], without_folders(str(c), folders), each)
                for c, each in every.items()
                if len(each)
            ]
            if len({repr(value) for value, _, _ in points}) > 1:
                if not all(type(value) in (int, float) for value, _, _ in points):
                    labels = _labels([value for value, _, _ in points], folders)
                    points = [(label, *point[1:]) for label, point in zip(labels, points, strict=True)]
                log = axis.log if isinstance(axis, Range) else None
                chart = sensitivity_chart(key, points, metric_format(metric), part, log)
                figures[f"{part}-{safe_name(key.replace('.', '-'))}"] = chart.figure(
                    f"{key}, on {part} trials", f"{LABEL}. {marks} {_CAUTION[part]}", simulated
                )
    return figures


def _labels(values: list[Any], folders: set[str]) -> list[str]:
    """Return the values as text without folders. Values that then read alike are numbered."""
    typed = [as_typed(value) for value in values]
    short = {text: without_folders(text, folders) for text in typed}
    if len(set(short.values())) < len(short):
        short = {text: f"{number}: {label}" for number, (text, label) in enumerate(short.items(), 1)}
    return [short[text] for text in typed]


def _choices(outcome: Outcome, space: Space) -> TextTable:
    metric = metric_format(outcome.state.metric)
    return TextTable(
        title="The choice of each fold",
        header=["Fold", *space.axes, (metric.heading, "validation")],
        rows=[
            [fold, *map(as_typed, each.settings.values()), metric.show(outcome.scores.at[each.id, fold])]
            for fold, each in outcome.choices.items()
        ],
        labels=1 + len(space.axes),
    )


def _candidates(outcome: Outcome, space: Space, test: Scores) -> TextTable:
    metric, chosen = metric_format(outcome.state.metric), list(outcome.state.choices.values())
    header: list[Cell] = [(metric.heading, "test: description only")]
    cells = {c: [metric.show(test[c].mean() if c in test else None)] for c in outcome.runs}
    if chosen:
        header, means = (
            [(metric.heading, "validation"), "Chosen by folds"],
            outcome.scores.mean(axis=1, skipna=False),
        )
        cells = {c: [metric.show(means[c.id]), str(chosen.count(c.id))] for c in outcome.runs}
    return TextTable(
        title="Candidates",
        caption="The mean over folds and seeds. Each candidate's files are in candidates/, under its id.",
        header=["Id", *space.axes, "Access", *header],
        rows=[
            [c.id, *map(as_typed, c.settings.values()), run.access, *cells[c]]
            for c, run in outcome.runs.items()
        ],
        labels=2 + len(space.axes),
    )


def _frame(outcome: Outcome, test: Scores | None) -> pd.DataFrame:
    """A row per candidate and fold."""
    metric, rows = outcome.state.metric, []
    for candidate, run in outcome.runs.items():
        settings = {key: as_typed(value) for key, value in candidate.settings.items()}
        extra = {}
        if test is not None:
            score = test[candidate].mean() if candidate in test else None
            extra[f"test_{metric}_all_folds_description_only"] = score
        for fold, score in outcome.scores.loc[candidate.id].items():
            facts = {"access": run.access, "fold": fold, f"validation_{metric}": score}
            chosen = outcome.state.choices.get(fold) == candidate.id
            rows.append({"candidate": candidate.id, **settings, **facts, "chosen": chosen, **extra})
    return pd.DataFrame(rows)

"""`sweep.html`, `sweep.csv` and `curves/`: the choices, every candidate's scores, and the curves."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import product
from typing import Any

import pandas as pd

from eegdg.core.targets.metrics import LOWER_IS_BETTER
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
_BySubject = dict[Candidate, pd.Series]


def write_page(outcome: Outcome, space: Space) -> None:
    """Write the page, the table and the curves of a sweep whose candidates have trained."""
    metric, first = outcome.state.metric, next(iter(outcome.runs.values()))
    parts = _scores_by_part(outcome)
    configs = [run.plan.config for run in outcome.runs.values()]
    settings = [candidate.settings for candidate in outcome.runs]
    folders = folders_of(outcome.folder.absolute() / "file", configs, settings)
    figures = _figures(space, parts, metric, first.trials.simulated, folders)
    write_files(outcome.folder / "curves", figure_files(figures), refuse=False)
    write_keeping(outcome.folder / "sweep.csv", csv_text(_frame(outcome, parts.get("test"))))
    result = RunFolder.open(outcome.folder) if outcome.choices else None
    page = render(
        "sweep",
        folders=folders,
        verdict=result and verdict(result),
        title=f"Sweep {outcome.folder.resolve().name}",
        subtitle=f"{counted(len(outcome.runs), 'candidate')}, {counted(len(first.folds), 'fold')}",
        simulated=first.trials.simulated,
        score=result and _score(result, metric),
        notices=[] if result else list(outcome.notices),
        facts=fact_lines(outcome.facts),
        choices=_choices(outcome, space),
        candidates=_candidates(outcome, space, parts.get("test", {})),
        label=LABEL,
        figures=figures,
    )
    write_keeping(outcome.folder / PAGE, page)


def _score(result: RunFolder, key: str) -> str:
    """Return the sweep's test score in words. An error stands beside that of the training mean."""
    metric = metric_format(key)
    score = f"{metric.heading}: {metric.show(result.results['metrics'][key])}"
    if metric.in_own_unit:
        score += f" (predicting the training mean: {metric.show(result.scores.chance(key))})"
    return score


def _scores_by_part(outcome: Outcome) -> dict[str, _BySubject]:
    """Return the finished candidates' scores on the `validation` and `test` trials, where they have any."""
    parts: dict[str, _BySubject] = defaultdict(dict)
    for candidate, run in outcome.runs.items():
        if not all(job.record.exists() for job in run.jobs):
            continue
        if outcome.choices:
            by_job = [job.read_record()["validation_subjects"] for job in run.jobs]
            parts["validation"][candidate] = _by_subject(run, by_job, outcome.state.metric)
        if outcome.state.test_curves:
            parts["test"][candidate] = _by_subject(run, [scores_for_curves(run)], outcome.state.metric)
    return dict(parts)


def _by_subject(run: Run, by_job: list[dict[str, Metrics]], metric: str) -> pd.Series:
    """Return each subject's mean over the jobs that scored the subject."""
    rows = pd.concat([pd.DataFrame.from_dict(subjects, "index", float) for subjects in by_job])
    people = None
    if len(run.trials.targets) == 1:
        people = person_labels(run.trials.table["subject"], run.trials.y)
    return subject_scores(rows.groupby(level=0).mean().to_dict("index"), metric, people)


def _figures(
    space: Space, parts: Mapping[str, _BySubject], metric: str, simulated: bool, folders: set[str]
) -> dict[str, Figure]:
    """Return a curve for each swept key and each part of the folds."""
    figures = {}
    for (key, axis), (part, scores) in product(space.axes.items(), parts.items()):
        candidates = [candidate for candidate, own in scores.items() if len(own)]
        values = [candidate.settings[key] for candidate in candidates]
        if len(set(map(repr, values))) < 2:
            continue
        if not all(type(value) in (int, float) for value in values):
            values = _labels(values, folders)
        points = []
        for value, candidate in zip(values, candidates, strict=True):
            points.append((value, without_folders(str(candidate), folders), scores[candidate]))
        if isinstance(axis, Range):
            log, dots = axis.log, "Each dot is a candidate."
        else:
            log = None
            dots = (
                "Blue is the mean over the candidates with that value, with its 95% interval over subjects."
            )
            if len(space.axes) > 1:
                dots += " Grey dots are those candidates."
        chart = sensitivity_chart(key, points, metric_format(metric), part, log)
        caption = f"{LABEL}. {dots}{_direction(metric)} {_CAUTION[part]}"
        name = f"{part}-{safe_name(key.replace('.', '-'))}"
        figures[name] = chart.figure(f"{key}, on {part} trials", caption, simulated)
    return figures


def _direction(metric: str) -> str:
    return " Lower is better." if metric in LOWER_IS_BETTER else ""


def _labels(values: list[Any], folders: set[str]) -> list[str]:
    """Return the values as text without folders. Values that then read alike are numbered."""
    typed = [as_typed(value) for value in values]
    short = {text: without_folders(text, folders) for text in typed}
    if len(set(short.values())) < len(short):
        short = {text: f"{number}: {label}" for number, (text, label) in enumerate(short.items(), 1)}
    return [short[text] for text in typed]


def _choices(outcome: Outcome, space: Space) -> TextTable:
    metric, rows = metric_format(outcome.state.metric), []
    for fold, candidate in outcome.choices.items():
        score = metric.show(outcome.scores.at[candidate.id, fold])
        rows.append([fold, *map(as_typed, candidate.settings.values()), score])
    header: list[Cell] = ["Fold", *space.axes, (metric.heading, "validation")]
    return TextTable(title="The choice of each fold", header=header, rows=rows, labels=1 + len(space.axes))


def _candidates(outcome: Outcome, space: Space, test: _BySubject) -> TextTable:
    """Return each candidate's validation score, or its test score if the sweep chose nothing."""
    metric, chosen = metric_format(outcome.state.metric), list(outcome.state.choices.values())
    means, rows = outcome.scores.mean(axis=1, skipna=False), []
    for candidate, run in outcome.runs.items():
        if chosen:
            scores = [metric.show(means[candidate.id]), str(chosen.count(candidate.id))]
        else:
            scores = [metric.show(test[candidate].mean() if candidate in test else None)]
        rows.append([candidate.id, *map(as_typed, candidate.settings.values()), run.access, *scores])
    header: list[Cell] = ["Id", *space.axes, "Access"]
    if chosen:
        header += [(metric.heading, "validation"), "Chosen by folds"]
    else:
        header.append((metric.heading, "test: description only"))
    caption = (
        f"The mean over folds and seeds.{_direction(outcome.state.metric)} Each candidate's files are in "
        "candidates/, under its id."
    )
    return TextTable(
        title="Candidates", caption=caption, header=header, rows=rows, labels=2 + len(space.axes)
    )


def _frame(outcome: Outcome, test: _BySubject | None) -> pd.DataFrame:
    """Return the table of `sweep.csv`, with a row for each candidate and fold."""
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

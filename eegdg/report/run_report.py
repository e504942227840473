"""Build `report.html` from the files of a run folder."""

import math
import shlex
from pathlib import Path
from typing import Any

import numpy as np

from eegdg.core.errors import listed
from eegdg.core.files import write_text
from eegdg.report.charts.chart import Figure
from eegdg.report.output import figure_files, figure_formats, write_files
from eegdg.report.pages import render
from eegdg.report.run_figures import run_figures, subject_accuracies, trial_counts
from eegdg.report.tables import Table
from eegdg.report.wording import ACCURACY, UNDEFINED, counted, fact_lines, metric_format
from eegdg.results.run_folder import RunFolder


def write_report(run_folder: Path) -> Path:
    """Write the page, and its figures as files of their own in `report/`."""
    run = RunFolder.open(run_folder)
    figures = run_figures(run) if figure_formats() else {}
    write_files(run.folder / "report", figure_files(figures), refuse=False)
    results = run.results
    command = results.get("command") or "eegdg fit --config config.yaml --out NEW_FOLDER"
    page = render(
        "report",
        title=run.name,
        subtitle=_subtitle(run),
        simulated=run.data.get("simulated"),
        results=results,
        failed=[
            f"{job['job']}: {job.get('error', '')} See {job['log']}." for job in results.get("failed") or []
        ],
        cards=_cards(run),
        published_note=_published_note(run),
        facts=fact_lines(run.facts),
        notices=list(run.notices),
        metrics=_metrics(run),
        subjects=_subjects(run),
        folds=_folds(run),
        figures=figures,
        command=command if isinstance(command, str) else shlex.join(command),
        provenance=_provenance(run),
        config=run.config_text,
    )
    write_text(run.folder / "report.html", page)
    return run.folder / "report.html"


def report_figures(run_folder: Path) -> dict[str, Figure]:
    """The report's charts by name. Each one's `svg` is a standalone file, and valid HTML too."""
    return run_figures(RunFolder.open(run_folder))


def _subtitle(run: RunFolder) -> str:
    names = [run.data.get("name"), *(_name(run.config.get(key)) for key in ("protocol", "model"))]
    sizes = [
        counted(len(run.results["subjects"]), "test subject"),
        counted(sum(trial_counts(run).values()), "labelled test trial"),
        counted(run.predictions["seed"].nunique(), "seed"),
    ]
    return " \N{MIDDLE DOT} ".join(str(part) for part in names + sizes if part)


def _name(section: Any) -> Any:
    return section.get("name") if isinstance(section, dict) else section


def _percent(value: float) -> str:
    return UNDEFINED if math.isnan(value) else f"{ACCURACY.show(value)}%"


def _majority_level(run: RunFolder) -> float:
    """The accuracy of always naming each subject's commonest class: the most that ignoring the EEG gives."""
    shares = [
        np.mean([np.bincount(each.y[rows]).max() / len(rows) for rows in each.subjects().values()])
        for each in run.labelled.values()
    ]
    return float(np.mean(shares or np.nan))


def _cards(run: RunFolder) -> list[tuple[str, str, str]]:
    subjects = list(subject_accuracies(run).values())
    score = subjects[0] if len(subjects) == 1 else ACCURACY.mean(each.value for each in subjects)
    over = "the trials of one subject" if len(subjects) == 1 else f"{len(subjects)} subjects"
    detail = f"95% interval over {over}: {ACCURACY.interval(score)}%"
    cards = [("Accuracy", _percent(score.value), detail if subjects else "No labelled trial was scored.")]
    if subjects:
        chance, majority = run.chance, _majority_level(run)
        detail = "Guessing at random."
        if majority > chance + 0.005:
            detail += f" Always naming each subject's commonest class gives {_percent(majority)}."
        cards.append(("Chance", _percent(chance), detail))
    published = run.results.get("published") or {}
    if (value := published.get("accuracy")) is not None:
        access = f"access: {published['access']}" if published.get("access") else "access not stated"
        cards.append(("Published", _percent(value), access))
    return cards


def _published_note(run: RunFolder) -> str:
    published = run.results.get("published") or {}
    if not published:
        return ""
    parts = [f"Published: {str(published['note']).rstrip('. ')}."] if published.get("note") else []
    if published.get("access") not in (None, run.results["access"]):
        parts.append(f"This run's access is {run.results['access']}, so the two scores saw different data.")
    parts.append("The published figure is comparable only if this run has the paper's subjects and settings.")
    return " ".join(parts)


def _metrics(run: RunFolder) -> Table:
    targets, rows = run.results.get("targets") or {}, []
    for key in run.results["metrics"]:
        metric = metric_format(key)
        mean = metric.mean(scores.get(key) for scores in run.results["subjects"].values())
        each = [metric.show(target["metrics"].get(key)) for target in targets.values()]
        rows.append(
            [metric.heading, metric.show(run.results["metrics"].get(key)), metric.interval(mean), *each]
        )
    return Table(
        title="Metrics",
        caption="Seeds are averaged first, and the interval is Student's t over subjects.",
        header=["Metric", "Mean", "95% interval", *targets],
        rows=rows,
    )


def _subjects(run: RunFolder) -> Table:
    counts, formats = trial_counts(run), {key: metric_format(key) for key in run.results["metrics"]}
    return Table(
        title="Subjects",
        header=["Subject", "Trials", *(metric.heading for metric in formats.values())],
        rows=[
            [id_, str(counts.get(id_, 0)), *(metric.show(scores.get(key)) for key, metric in formats.items())]
            for id_, scores in run.results["subjects"].items()
        ],
    )


def _folds(run: RunFolder) -> Table:
    folds = {fold["name"]: fold for fold in run.results.get("folds") or []}
    parts = ("train", "validation", "test")
    rows = [[name, *(listed(fold.get(part) or [], 25) for part in parts)] for name, fold in folds.items()]
    return Table(title="Folds", header=["Fold", *map(str.title, parts)], rows=rows, labels=4)


def _provenance(run: RunFolder) -> dict[str, str]:
    versions, seconds = run.results.get("versions") or {}, run.results.get("seconds")
    lines = {
        "Versions": ", ".join(f"{name} {version}" for name, version in versions.items()),
        "Data digest": run.data.get("digest"),
        "Time": f"{seconds:,.1f} s" if isinstance(seconds, int | float) else None,
    }
    return {name: text for name, text in lines.items() if text}

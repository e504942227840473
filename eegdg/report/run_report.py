"""Build `report.html` from the files of a run folder."""

import shlex
from contextlib import suppress
from pathlib import Path
from typing import Any

from eegdg.core.errors import UserError, listed
from eegdg.report.audit_table import audit_table
from eegdg.report.charts.chart import Figure
from eegdg.report.headline import Card, cards, verdict
from eegdg.report.output import figure_files, figure_formats, write_files
from eegdg.report.pages import render
from eegdg.report.paths import folders_of
from eegdg.report.run_figures import run_figures
from eegdg.report.tables import Table
from eegdg.report.wording import ACCURACY, counted, fact_lines, metric_format
from eegdg.results.audit import NO_FINDING, Audit
from eegdg.results.intervals import Estimate
from eegdg.results.keeping import write_keeping
from eegdg.results.predictions import TRIAL
from eegdg.results.run_folder import RunFolder
from eegdg.results.scoring.people import PERSON_METRICS


def write_report(run_folder: Path) -> Path:
    """Write the page, and once the run is complete its figures as files of their own in `report/`."""
    run = RunFolder.open(run_folder)
    figures = run_figures(run) if figure_formats() else {}
    results = run.results
    try:
        audit, unread = Audit.read(run.folder), []
    except UserError as error:  # a damaged audit must not cost the run its report
        audit, unread = None, [str(error)]
    if results["complete"]:
        write_files(run.folder / "report", figure_files(figures), refuse=False)
    command = results.get("command") or "eegdg fit --config config.yaml --out NEW_FOLDER"
    page = render(
        "report",
        folders=run_folders(run),
        title=run.name,
        verdict=verdict(run),
        subtitle=_subtitle(run),
        simulated=run.data.get("simulated"),
        results=results,
        failed=[
            f"{job['job']}: {job.get('error', '')} See {job['log']}." for job in results.get("failed") or []
        ],
        cards=[*cards(run), *_published(run)],
        headline=metric_format(run.headline if run.person_classes is None else "accuracy").title,
        audit=audit and (audit.findings, NO_FINDING, audit_table(audit)),
        people=_people(run),
        published_note=_published_note(run),
        facts=fact_lines(run.facts),
        notices=[*run.notices, *unread],
        metrics=_metrics(run),
        subjects=_subjects(run),
        folds=_folds(run),
        figures=figures,
        command=command if isinstance(command, str) else shlex.join(command),
        provenance=_provenance(run),
        config=run.config_text,
    )
    write_keeping(run.folder / "report.html", page)
    return run.folder / "report.html"


def report_figures(run_folder: Path) -> dict[str, Figure]:
    """The report's charts by name. Each one's `svg` is a standalone file, and valid HTML too."""
    return run_figures(RunFolder.open(run_folder))


def run_folders(run: RunFolder) -> set[str]:
    """Return the folders that a run names: its own, and those in its config and its command."""
    command = run.results.get("command") or []
    with suppress(ValueError):
        command = shlex.split(command) if isinstance(command, str) else command
    values = [word.partition("=")[2] if word.startswith("-") else word for word in command]
    return folders_of(run.folder.absolute() / "file", run.folder.resolve() / "file", run.config, values)


def _subtitle(run: RunFolder) -> str:
    names = [run.data_title, _name(run.config.get("protocol")), run.method or _name(run.config.get("model"))]
    sizes = [
        counted(len(run.results["subjects"]), "test subject"),
        counted(sum(_trial_counts(run).values()), "labelled test trial"),
        counted(run.predictions["seed"].nunique(), "seed"),
    ]
    return " \N{MIDDLE DOT} ".join(str(part) for part in names + sizes if part)


def _name(section: Any) -> Any:
    return section.get("name") if isinstance(section, dict) else section


def _trial_counts(run: RunFolder) -> dict[str, int]:
    """Each subject's labelled test trials. Windows, seeds and targets add no independent evidence."""
    rows = run.predictions[run.predictions["label"] != ""]
    return {str(id_): int(n) for id_, n in rows.drop_duplicates(TRIAL)["subject"].value_counts().items()}


def _published(run: RunFolder) -> list[Card]:
    published = run.results.get("published") or {}
    if published.get("accuracy") is None:
        return []
    access = f"access: {published['access']}" if published.get("access") else "access not stated"
    ours = f". This is accuracy, and the run's is {ACCURACY.with_unit(run.score('accuracy'))}."
    return [
        Card(
            "Published",
            ACCURACY.with_unit(published["accuracy"]),
            access + ours * (run.headline != "accuracy"),
        )
    ]


def _people(run: RunFolder) -> Table | None:
    if not (people := run.results.get("per_person")):
        return None
    rows = []
    for key in (key for key in PERSON_METRICS if people.get(key) is not None):
        metric, estimate = metric_format(key), Estimate(people[key], *people["intervals"].get(key, ()))
        rows.append([metric.heading, metric.show(estimate.value), metric.interval(estimate)])
    sizes = listed(f"{count} {name}" for name, count in people["people"].items())
    positive = f" Sensitivity is the recall of {people['positive']}." if people["positive"] else ""
    return Table(
        title="People",
        caption=f"One decision for each person ({sizes}), from their mean probabilities.{positive} The "
        "permutation test deals the labels to the people at random, and keeps the predictions. "
        "With several folds its variance is doubled, since they train on each other's test people.",
        header=["Metric", "Score", "95% interval"],
        rows=rows,
    )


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
        mean = metric.mean(run.subject_scores(key))
        each = [metric.show(target["metrics"].get(key)) for target in targets.values()]
        rows.append([metric.heading, metric.show(run.score(key)), metric.interval(mean), *each])
    return Table(
        title="Metrics",
        caption="Seeds are averaged first, and the interval is Student's t over subjects.",
        header=["Metric", "Mean", "95% interval", *targets],
        rows=rows,
    )


def _subjects(run: RunFolder) -> Table:
    counts, own = (
        _trial_counts(run),
        run.results["metrics"] if run.person_classes is None else ("accuracy", "ece"),
    )
    formats = {key: metric_format(key) for key in own}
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

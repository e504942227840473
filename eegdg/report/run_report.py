"""Build `report.html` from the files of a run folder."""

import shlex
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from eegdg.core.errors import UserError
from eegdg.core.notices import sent_to, warn
from eegdg.report.audit_table import audit_table
from eegdg.report.charts.chart import Figure
from eegdg.report.covariates import covariate_tables
from eegdg.report.headline import Card, cards, verdict
from eegdg.report.output import figure_files, figure_formats, write_files
from eegdg.report.pages import render
from eegdg.report.paths import folders_of
from eegdg.report.run_figures import per_subject_metric, run_figures
from eegdg.report.run_tables import folds_table, metrics_table, people_table, subjects_table
from eegdg.report.task_sections import signal_figures, task_sections
from eegdg.report.wording import ACCURACY, counted, fact_lines, metric_format
from eegdg.results.audit import NO_FINDING, Audit
from eegdg.results.keeping import write_keeping
from eegdg.results.run_folder import RunFolder


def save_results(folder: Path, results: Mapping[str, Any], predictions: pd.DataFrame) -> Path:
    """Write `predictions.csv`, `results.json` and the report, and return the report.

    `RunFolder.write` says what `results` must hold. No run needs to stand behind the predictions.
    """
    RunFolder.write(folder, results, predictions)
    return write_report(folder)


def write_report(run_folder: Path) -> Path:
    """Write the page, and once the run is complete its figures as files of their own in `report/`."""
    run = RunFolder.open(run_folder)
    results, scores, notices = run.results, run.scores, run.notices
    with sent_to(notices):
        figures, sections, audit = {}, task_sections(run), _read_audit(run)
        if figure_formats():
            sections |= signal_figures(run)
    if figure_formats():
        figures = run_figures(run)
    else:
        sections = {name: each for name, each in sections.items() if not isinstance(each, Figure)}
    if results["complete"]:
        write_files(run.folder / "report", figure_files(_with_sections(figures, sections)), refuse=False)
    command = results.get("command") or "eegdg fit --config config.yaml --out NEW_FOLDER"
    failed = [
        f"{job['job']}: {job.get('error', '')} See {job['log']}." for job in results.get("failed") or []
    ]
    page = render(
        "report",
        folders=run_folders(run),
        title=run.name,
        verdict=verdict(run),
        subtitle=_subtitle(run),
        simulated=run.data.get("simulated"),
        results=results,
        failed=failed,
        cards=[*cards(scores), *_published(run)],
        headline=metric_format(per_subject_metric(scores)).title,
        audit=audit and (audit.findings, NO_FINDING, audit_table(audit)),
        covariates=covariate_tables(results),
        people=people_table(scores),
        published_note=_published_note(run),
        facts=fact_lines(run.facts, run.is_evaluation),
        notices=list(notices),
        metrics=metrics_table(scores),
        subjects=subjects_table(scores),
        folds=folds_table(scores),
        figures=figures,
        sections=sections,
        errors=[figure for name, figure in figures.items() if name.startswith(("confusion", "calibration"))],
        command=command if isinstance(command, str) else shlex.join(command),
        provenance=_provenance(run),
        config=run.config_text,
    )
    write_keeping(run.folder / "report.html", page)
    return run.folder / "report.html"


def report_figures(run_folder: Path) -> dict[str, Figure]:
    """Return the report's charts by name. Each one's `svg` is a standalone file, and valid HTML too."""
    run = RunFolder.open(run_folder)
    return _with_sections(run_figures(run), task_sections(run) | signal_figures(run))


def run_folders(run: RunFolder) -> set[str]:
    """Return the folders that a run names: its own, and those in its config and its command."""
    command = run.results.get("command") or []
    with suppress(ValueError):
        command = shlex.split(command) if isinstance(command, str) else command
    values = [word.partition("=")[2] if word.startswith("-") else word for word in command]
    return folders_of(run.folder.absolute() / "file", run.folder.resolve() / "file", run.config, values)


def _with_sections(figures: Mapping[str, Figure], sections: Mapping[str, object]) -> dict[str, Figure]:
    """Return the run's own figures with those of its task. The run's own keep their names."""
    of_task = {name: section for name, section in sections.items() if isinstance(section, Figure)}
    return {**of_task, **figures}


def _read_audit(run: RunFolder) -> Audit | None:
    """Return the run's audit. A damaged one only warns, as it must not cost the run its report."""
    try:
        return Audit.read(run.folder)
    except UserError as error:
        warn(str(error))
        return None


def _subtitle(run: RunFolder) -> str:
    parts = [
        run.data_title,
        _name(run.config.get("protocol")),
        run.method or _name(run.config.get("model")),
        counted(len(run.results["subjects"]), "test subject"),
        counted(sum(run.scores.trial_counts.values()), "labelled test trial"),
        counted(run.predictions["seed"].nunique(), "seed"),
    ]
    return " \N{MIDDLE DOT} ".join(str(part) for part in parts if part)


def _name(section: Any) -> Any:
    return section.get("name") if isinstance(section, dict) else section


def _published(run: RunFolder) -> list[Card]:
    """Return the accuracy that the config's paper reports, if it gives one."""
    published = run.results.get("published") or {}
    if published.get("accuracy") is None:
        return []
    detail = f"access: {published['access']}" if published.get("access") else "access not stated"
    if run.headline != "accuracy":
        detail += f". This is accuracy, and the run's is {ACCURACY.with_unit(run.scores.score('accuracy'))}."
    return [Card("Published", ACCURACY.with_unit(published["accuracy"]), detail)]


def _published_note(run: RunFolder) -> str:
    published = run.results.get("published") or {}
    if not published:
        return ""
    parts = [f"Published: {str(published['note']).rstrip('. ')}."] if published.get("note") else []
    if published.get("access") not in (None, run.results["access"]):
        parts.append(f"This run's access is {run.results['access']}, so the two scores saw different data.")
    parts.append("The published figure is comparable only if this run has the paper's subjects and settings.")
    return " ".join(parts)


def _commit(state: Mapping[str, Any]) -> str:
    return f"{state['commit']} with uncommitted changes" if state["dirty"] else str(state["commit"])


def _provenance(run: RunFolder) -> dict[str, str]:
    versions, seconds = run.results.get("versions") or {}, run.results.get("seconds")
    lines = {
        "Versions": ", ".join(f"{name} {version}" for name, version in versions.items()),
        "Commit": ", ".join(map(_commit, (run.results.get("code") or {}).get("git", []))),
        "Data digest": run.data.get("digest"),
        "Time": f"{seconds:,.1f} s" if isinstance(seconds, int | float) else None,
    }
    return {name: text for name, text in lines.items() if text}

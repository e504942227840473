"""Run every control on a finished run's own folds."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from eegdg.config.tasks import task_of_results
from eegdg.core.errors import NotApplicable, UserError
from eegdg.core.notices import Notice, collected, warn
from eegdg.core.targets.target import has_label
from eegdg.core.targets.value import Value
from eegdg.core.task import Task
from eegdg.core.trials import IDENTITY
from eegdg.diagnostics.audit.class_design import ClassDesign
from eegdg.diagnostics.audit.design import ControlScore, Design
from eegdg.diagnostics.audit.findings import (
    Evidence,
    warn_of_class_order,
    warn_of_signals,
    warn_of_value_order,
)
from eegdg.diagnostics.audit.signal_controls import Signals, unfiltered
from eegdg.diagnostics.audit.value_design import ValueDesign
from eegdg.diagnostics.finished_run import open_finished
from eegdg.report.covariates import confound_sentences
from eegdg.results.audit import Audit, Control
from eegdg.results.run_folder import RunFolder
from eegdg.run.run import Run


def audit(folder: Path) -> Audit:
    """Audit the first target and the first seed of a run. This reads the run, and writes nothing."""
    finished = open_finished(folder)
    run, stored = finished.run, finished.stored
    task, (name, target) = task_of_results(stored.results), next(iter(run.trials.targets.items()))
    kind = ValueDesign if isinstance(target, Value) else ClassDesign
    design = kind(run.trials.table, target, run.trials.table[f"y_{name}"].to_numpy(), run.folds)
    predicted, unanswered = _predicted(stored, run, name)
    try:
        own = design.score(predicted, unanswered)
    except NotApplicable as reason:
        raise UserError(f"{folder} has no audit: {reason}") from None
    scores, skipped = _run_controls(run, design, task)

    evidence = Evidence(design.metric, own, scores)
    with collected() as findings:
        permuted = design.no_signal(predicted, unanswered)
        if (stored.results.get("covariates") or {}).get("explain"):
            fix = "Any other finding may come from that confound too."
            warn(Notice("covariates", confound_sentences(stored.results), fix))
        warn_of_signals(evidence, task)
        if isinstance(target, Value):
            warn_of_value_order(evidence, stored.facts.overlap)
        else:
            warn_of_class_order(evidence, task)
    controls = {control: Control(score.estimate, score.chance) for control, score in scores.items()}
    if permuted:
        controls["no_signal"] = permuted
    return Audit(
        target=name,
        metric=design.metric,
        run=Control(own.estimate, own.chance),
        controls=controls,
        skipped=skipped,
        findings=tuple(findings),
    )


def _predicted(stored: RunFolder, run: Run, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the label that the run's first seed gave each row of its trials, or the mark for none.

    Also return whether each row was tested and got no answer.
    """
    frame, keys, target = stored.predictions, list(IDENTITY[:-1]), run.trials.targets[name]
    frame = frame[(frame["target"] == name) & (frame["seed"].astype(int) == run.plan.seeds[0])]
    rows = pd.MultiIndex.from_frame(run.trials.table[keys].astype(str))
    scored = rows.get_indexer(pd.MultiIndex.from_frame(frame[keys].astype(str)))
    predicted = np.full(len(rows), target.unlabelled)
    predicted[scored] = target.read_labels(frame["prediction"])
    unanswered = np.zeros(len(rows), bool)
    unanswered[scored] = ~has_label(predicted[scored])
    return predicted, unanswered


def _run_controls(run: Run, design: Design, task: Task) -> tuple[dict[str, ControlScore], dict[str, str]]:
    """Return the score of each control that can run, and why each other one cannot."""
    scores, skipped = {}, {}
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        controls = {
            **_signal_controls(run, design, task, scratch),
            "recording": design.recording,
            "order": design.order,
        }
        for name, control in controls.items():
            try:
                if name in task.skipped_controls:
                    raise NotApplicable(task.skipped_controls[name])
                scores[name] = control()
            except NotApplicable as reason:
                skipped[name] = str(reason)
    return scores, skipped


def _signal_controls(
    run: Run, design: Design, task: Task, scratch: str
) -> dict[str, Callable[[], ControlScore]]:
    """Return the controls that read a part of the unfiltered signal, which is cached in `scratch`."""
    features: dict[str, Callable[[Signals], np.ndarray]] = {
        "before_cue": Signals.before_cue,
        "cue_response": Signals.cue_response,
        "mid_trial": Signals.mid_trial,
        "eyes": Signals.eyes,
        "slow_at_crown": Signals.slow_at_crown,
        "muscle": partial(Signals.muscle, without_back=task.occipital_harmonics),
    }
    signals, unreadable = None, ""
    try:
        with collected():  # the run has given the notices of its data already
            signals = unfiltered(run, scratch)
    except NotApplicable as reason:
        unreadable = str(reason)

    def control(name: str) -> ControlScore:
        if signals is None:
            raise NotApplicable(unreadable)
        return design.train(features[name](signals))

    return {name: partial(control, name) for name in features}

"""Run every control on a finished run's own folds."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from eegdg.core.errors import NotApplicable, UserError
from eegdg.core.trials import IDENTITY
from eegdg.diagnostics.audit import label_controls
from eegdg.diagnostics.audit.findings import findings, no_signal
from eegdg.diagnostics.audit.scoring import Score, Study
from eegdg.diagnostics.audit.signal_controls import Signals, unfiltered
from eegdg.diagnostics.finished_run import open_finished
from eegdg.results.audit import Audit, Control
from eegdg.results.run_folder import RunFolder
from eegdg.run.run import Run

#: The tasks whose signal is an early response, and those that have no cue.
_NOT_CUE_RESPONSE = ("p300", "ssvep", "diagnosis")


def audit(folder: Path) -> Audit:
    """Of the run's first target and first seed. It reads the run, and writes nothing."""
    finished = open_finished(folder)
    run, stored = finished.run, finished.stored
    target, task = next(iter(run.trials.targets)), _task(stored)
    study = Study(run.trials.table, run.trials.table[f"y_{target}"].to_numpy(), run.folds)
    said = _predicted(stored, run, target)
    try:
        own = study.score(said)
    except NotApplicable:
        raise UserError(
            f"{folder} scored labelled trials of one class at most, so it has no audit."
        ) from None
    scores: dict[str, Score] = {}
    skipped: dict[str, str] = {}
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as cache:
        controls = _signal_controls(run, study, task, cache)
        controls |= {
            each.__name__: partial(each, study) for each in (label_controls.recording, label_controls.order)
        }
        for name, control in controls.items():
            try:
                scores[name] = control()
            except NotApplicable as reason:
                skipped[name] = str(reason)
    null, p, permuted = label_controls.permuted(study, said)
    listed = {name: Control(each.estimate, each.chance) for name, each in scores.items()}
    return Audit(
        target=target,
        run=Control(own.estimate, own.chance),
        controls={**listed, "no_signal": Control(null, own.chance)},
        skipped=skipped,
        findings=(*no_signal(own, p, permuted), *findings(own, scores, task)),
    )


def _task(stored: RunFolder) -> str | None:
    """The run's own, or else the one that its data looks like."""
    kinds = [notice["kind"] for notice in stored.results.get("notices", [])]
    likely = (task for task in _NOT_CUE_RESPONSE if f"looks_like_{task}" in kinds)
    return stored.results.get("task") or next(likely, None)


def _predicted(stored: RunFolder, run: Run, target: str) -> np.ndarray:
    """The class that the run gave each row, or -1."""
    frame, keys = stored.predictions, list(IDENTITY[:-1])
    frame = frame[(frame["target"] == target) & (frame["seed"].astype(int) == run.plan.seeds[0])]
    rows = pd.MultiIndex.from_frame(run.trials.table[keys].astype(str))
    said = np.full(len(rows), -1)
    at = rows.get_indexer(pd.MultiIndex.from_frame(frame[keys].astype(str)))
    said[at] = pd.Index(run.trials.targets[target]).get_indexer(frame["prediction"])
    return said


def _signal_controls(run: Run, study: Study, task: str | None, cache: str) -> dict[str, Callable[[], Score]]:
    features: dict[str, Callable[[Signals], np.ndarray]] = {
        "before_cue": Signals.before_cue,
        "cue_response": Signals.cue_response,
        "mid_trial": Signals.mid_trial,
        "eyes": Signals.eyes,
        "slow_at_crown": Signals.slow_at_crown,
        # A flicker's harmonics are high frequencies at the back of the head.
        "muscle": partial(Signals.muscle, without_back=task == "ssvep"),
    }
    reasons = {}
    if task in _NOT_CUE_RESPONSE:
        reason = "there is no cue." if task == "diagnosis" else "an early response is this task's signal."
        reasons = dict.fromkeys(("cue_response", "mid_trial"), reason)
    try:
        signals = unfiltered(run, cache)
    except NotApplicable as error:
        reasons = dict.fromkeys(features, str(error))

    def control(name: str) -> Score:
        if name in reasons:
            raise NotApplicable(reasons[name])
        return study.train(features[name](signals))

    return {name: partial(control, name) for name in features}

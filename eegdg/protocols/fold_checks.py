"""What must hold for the folds of any protocol, and what their parts have in common."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, warn
from eegdg.core.protocol import Fold
from eegdg.core.targets.classes import Classes
from eegdg.core.targets.stored import as_targets
from eegdg.core.targets.target import has_label
from eegdg.core.trials import group_codes
from eegdg.protocols.trial_index import TrialIndex
from eegdg.runtime.files import safe_name

PARTS = ("train", "validation", "calibration", "test")


def check_folds(folds: Sequence[Fold], table: pd.DataFrame) -> None:
    """Refuse folds that would leak test data, count a trial twice or overwrite each other's files."""
    if not isinstance(folds, Sequence) or not folds or not all(isinstance(fold, Fold) for fold in folds):
        raise UserError("The protocol's `split` must return a list of at least one Fold.")
    _check_names([fold.name for fold in folds])
    trials = group_codes(table, "trial")
    tested = np.full(len(table), -1)
    for number, fold in enumerate(folds):
        _check_parts(fold, table, trials)
        if len(again := fold.test[tested[trials[fold.test]] >= 0]):
            earlier = folds[tested[trials[again[0]]]].name
            raise UserError(
                f"Folds '{earlier}' and '{fold.name}' both test {_trial(table, again[0])}. "
                "A protocol may test each trial once."
            )
        tested[trials[fold.test]] = number


def overlap(
    folds: Sequence[Fold], table: pd.DataFrame, *, calibration: bool = False
) -> Literal["none", "subject", "session"]:
    """The most that a fold's labelled data shares with its test trials.

    `calibration` counts that part as labelled data, for a run that fine-tunes on it.
    """
    labelled = np.asarray(has_label(table.filter(regex="^y_")).any(axis=1))
    # A subject id names one person in every dataset, whereas a session belongs to its dataset.
    subjects, sessions = pd.factorize(table["subject"])[0], group_codes(table, "session")
    same_subject = False
    for fold in folds:
        parts = [fold.train, fold.validation, *([fold.calibration] if calibration else [])]
        seen = np.concatenate(parts).astype(np.int64)
        seen = seen[labelled[seen]]
        if np.isin(sessions[fold.test], sessions[seen]).any():
            return "session"
        same_subject |= bool(np.isin(subjects[fold.test], subjects[seen]).any())
    return "subject" if same_subject else "none"


def warn_of_unseen_classes(folds: Sequence[Fold], table: pd.DataFrame, targets: Mapping[str, Any]) -> None:
    """Warn of each class that some fold tests and never trains on."""
    for target, classes in as_targets(targets).items():
        if not isinstance(classes, Classes):
            continue
        y = table[f"y_{target}"].to_numpy()
        for index, name in enumerate(classes):
            blind = [f.name for f in folds if index in y[f.test] and index not in y[f.train]]
            if blind:
                of = f" of {target}" if len(targets) > 1 else ""
                text = f"Class '{name}'{of} is tested but has no training trial in fold {listed(blind, 6)}."
                fix = "If trials are stored class by class, set protocol.shuffle=true."
                warn(Notice("class_not_trained", text, fix))


def warn_of_shared_samples(folds: Sequence[Fold], table: pd.DataFrame) -> None:
    """Warn if a third party's protocol trains on trials that overlap its test trials."""
    index = TrialIndex(table)
    leaky = [fold.name for fold in folds if len(index.apart(fold.train, fold.test)) < len(fold.train)]
    if leaky:
        text = (
            f"In fold {listed(leaky, 6)}, training and test trials share samples, so the score is too high."
        )
        warn(Notice("shared_samples", text, "Split by run, or shorten data.window."))


def _check_names(names: list[str]) -> None:
    seen = set()
    for name in names:
        if not isinstance(name, str) or safe_name(name) != name:
            raise UserError(f"The fold name {name!r} is no safe file name. Use letters, digits, - and _.")
        if name.lower() in seen:  # some file systems ignore case
            raise UserError(f"Two folds are named '{name}', letter case aside. Each needs its own name.")
        seen.add(name.lower())


def _check_parts(fold: Fold, table: pd.DataFrame, trials: np.ndarray) -> None:
    owner = np.full(len(table), -1)
    for number, part in enumerate(PARTS):
        rows = _rows(fold, part, len(table))
        if part in ("train", "test") and not len(rows):
            raise UserError(f"Fold '{fold.name}' has no {part} trials.")
        if len(clash := rows[owner[trials[rows]] >= 0]):
            raise UserError(
                f"Fold '{fold.name}' has {_trial(table, clash[0])} in both {PARTS[owner[trials[clash[0]]]]} "
                f"and {part}. A trial and all its windows must stay on one side."
            )
        owner[trials[rows]] = number
    if fold.target is not None and not np.isin(_rows(fold, "target", len(table)), fold.test).all():
        raise UserError(f"Fold '{fold.name}' has target rows that are not among its test rows.")


def _rows(fold: Fold, part: str, size: int) -> np.ndarray:
    rows = getattr(fold, part)
    if isinstance(rows, np.ndarray) and rows.ndim == 1 and rows.dtype.kind in "iu":
        rows = rows.astype(np.int64)
        if (np.diff(rows, prepend=-1, append=size) > 0).all():
            return rows
    raise UserError(
        f"`{part}` of fold '{fold.name}' must be an integer array of distinct row positions "
        f"from 0 to {size - 1}, in rising order."
    )


def _trial(table: pd.DataFrame, row: int) -> str:
    return "subject {subject}, session {session}, run {run}, trial {trial}".format_map(table.iloc[row])

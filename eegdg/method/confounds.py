"""Warn where the way in which labels lie in recordings makes a score mean something else."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from eegdg.config.options import prototype
from eegdg.config.registry import Spec
from eegdg.core.errors import listed
from eegdg.core.notices import Notice, warn
from eegdg.core.preprocessor import Aligner
from eegdg.core.protocol import Fold
from eegdg.core.targets.classes import Classes
from eegdg.core.targets.target import has_label, holds_values
from eegdg.core.trials import IDENTITY, Trials, group_codes
from eegdg.method.method import Method

#: A recording is one-sided if one class has this share of its trials.
ONE_SIDED = 0.9
#: A class with this share of all trials, as non-targets have in P300, fills ordinary recordings.
COMMON = 0.75
#: So many trials of one class and none of another are no accident.
NO_ACCIDENT = 10
#: Aligning each recording is safe if at least this share of the recordings hold two classes or more.
LEAST_MIXED = 0.8
#: For a value, it is safe if at most this share of the variance lies between the recordings.
MOST_BETWEEN = 0.5
#: A recording has one value if the variance within it is at most this share of the whole variance.
STEADY = 0.01


def warn_of_confounds(method: Method, folds: Sequence[Fold], trials: Trials) -> None:
    """Warn if an alignment erases the label, or if recognising a recording gives the label away."""
    aligners = [spec for spec in method.stages[-1].preprocess if isinstance(prototype(spec), Aligner)]
    for target in trials.targets:
        y = trials.table[f"y_{target}"].to_numpy()
        if not _varies(y):
            continue
        for spec in aligners:
            if holds_values(y):
                _warn_of_erased_value(spec, trials.table, y)
            else:
                _warn_of_erased_classes(spec, trials.table, y, _of(target, trials))
        label = "value" if holds_values(y) else "class"
        _warn_of_recognised_recordings(folds, trials.table, y, label, _of(target, trials))


def warn_of_untrained_classes(fold: Fold, trials: Trials) -> None:
    """Warn of classes that only the validation part has. The protocol warns of those that are tested."""
    for target, classes in trials.targets.items():
        if not isinstance(classes, Classes):
            continue
        y = trials.table[f"y_{target}"].to_numpy()
        elsewhere = [classes.unlabelled, *np.unique(y[np.r_[fold.train, fold.test]])]
        for index in np.setdiff1d(y[fold.validation], elsewhere):
            text = (
                f"Class '{classes[index]}'{_of(target, trials)} has validation trials and no training trial "
                f"in fold {fold.name}, so that model never learns it."
            )
            fix = "Validate on other subjects, or add subjects who have that class."
            warn(Notice("untrained_class", text, fix))


def why_alignment_erases_label(trials: Trials, per: str) -> str | None:
    """Return why aligning each subject, session or run on its own would erase the label, if it would."""
    if holds_values(trials.y):
        between = _share_between(group_codes(trials.table, per), trials.y)
        if between > MOST_BETWEEN:
            return f"{between:.0%} of the value's variance lies between the {per}s"
        return None
    mixed = mixed_share(trials, per)
    return f"{1 - mixed:.0%} of the {per}s hold one class" if mixed < LEAST_MIXED else None


def mixed_share(trials: Trials, per: str) -> float:
    """Return the share of labelled subjects, sessions or runs that hold two classes or more, of each target.

    One that is almost all of a single class counts as not mixed, unless that class is common everywhere.
    """
    codes, shares = group_codes(trials.table, per), [1.0]
    for y in trials.y.reshape(len(trials), -1).T:
        if _varies(y):
            counts = _class_counts(codes, y)
            classes = (counts > 0).sum(1)
            mixed = (classes > 1) & ~_is_telling(counts)
            shares.append(float(mixed.sum() / (classes > 0).sum()))
    return min(shares)


def _warn_of_erased_classes(spec: Spec, table: pd.DataFrame, y: np.ndarray, of: str) -> None:
    """Whitening a recording of one class takes away what sets that class apart."""
    per = prototype(spec).per
    codes = group_codes(table, per)
    counts = _class_counts(codes, y)
    size, most, telling = counts.sum(1), counts.max(1), _is_telling(counts)
    if (most == size).all() or size[telling].sum() >= size.sum() / 4:
        found = (size > 0) & (most >= ONE_SIDED * size)
    else:
        found = telling & (most == size) & (size >= NO_ACCIDENT)
    if not found.any():
        return
    text = (
        f"The alignment {spec.key} whitens each {per} on its own, and {found.sum()} of {(size > 0).sum()} "
        f"hold almost only one class{of} ({_names(table, codes, found, per)}). "
        "That removes much of what tells the classes apart."
    )
    subjects_are_safe = not _has_one_label(group_codes(table, "subject"), y).any()
    warn(Notice("alignment_erases_label", text, _alignment_fix(spec, subjects_are_safe)))


def _warn_of_erased_value(spec: Spec, table: pd.DataFrame, y: np.ndarray) -> None:
    """Whitening each recording takes away how the recordings differ, and so how their values do."""
    per = prototype(spec).per
    between = _share_between(group_codes(table, per), y)
    if between <= MOST_BETWEEN:
        return
    text = (
        f"The alignment {spec.key} whitens each {per} on its own, and {between:.0%} of the value's variance "
        f"lies between the {per}s. That removes much of what predicts the value."
    )
    subjects_are_safe = _share_between(group_codes(table, "subject"), y) <= MOST_BETWEEN
    warn(Notice("alignment_erases_label", text, _alignment_fix(spec, subjects_are_safe)))


def _alignment_fix(spec: Spec, subjects_are_safe: bool) -> str:
    if subjects_are_safe and prototype(spec).per != "subject":
        return f"Compare with --{spec.key}=false, or align whole subjects with --{spec.key}.per=subject."
    return f"Compare with --{spec.key}=false."


def _warn_of_recognised_recordings(
    folds: Sequence[Fold], table: pd.DataFrame, y: np.ndarray, label: str, of: str
) -> None:
    """A model can score by recognising a recording that has one label and that it was trained on."""
    labelled = has_label(y)
    tested = sum(labelled[fold.test].sum() for fold in folds)
    for per in ("subject", "session", "run"):
        codes = group_codes(table, per)
        steady = _has_one_label(codes, y)[codes] & labelled
        known = sum(
            (steady[fold.test] & np.isin(codes[fold.test], codes[fold.train])).sum() for fold in folds
        )
        if known and known >= tested / 4:
            text = (
                f"{known / tested:.0%} of the test trials come from a {per} that holds one {label}{of} only "
                "and is split across training and test. The score may show that the model recognises each "
                f"recording, and not the {label}."
            )
            fix = f"Test on whole {per}s that training has not seen, as --protocol=cross_subject does."
            warn(Notice("recording_is_the_label", text, fix))
            return


def _varies(y: np.ndarray) -> bool:
    return len(np.unique(y[has_label(y)])) > 1


def _of(target: str, trials: Trials) -> str:
    """Return the words that name a target, where there are several."""
    return f" of {target}" if len(trials.targets) > 1 else ""


def _class_counts(codes: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Count the labelled trials, as (recording, class)."""
    counts = np.zeros((codes.max() + 1, y.max() + 1), np.int64)
    np.add.at(counts, (codes[y >= 0], y[y >= 0]), 1)
    return counts


def _is_telling(counts: np.ndarray) -> np.ndarray:
    """Tell which recordings are almost all of one class that does not fill the others too."""
    size = counts.sum(1)
    unusual = counts.sum(0)[counts.argmax(1)] < COMMON * size.sum()
    return (size > 0) & (counts.max(1) >= ONE_SIDED * size) & unusual


def _has_one_label(codes: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Tell which recordings hold one class, or a value that hardly changes."""
    if holds_values(y):
        within = pd.Series(y).groupby(codes).var(ddof=0).to_numpy()
        return within <= STEADY * np.nanvar(y)
    return (_class_counts(codes, y) > 0).sum(1) == 1


def _share_between(codes: np.ndarray, y: np.ndarray) -> float:
    """Return the share of a value's variance that lies between the recordings' means."""
    if not _varies(y):
        return 0.0
    values = pd.Series(y).dropna()
    means = values.groupby(codes[values.index]).transform("mean")
    return float(means.var(ddof=0) / values.var(ddof=0))


def _names(table: pd.DataFrame, codes: np.ndarray, chosen: np.ndarray, per: str) -> str:
    first = np.unique(codes, return_index=True)[1][chosen]
    keys = list(IDENTITY[1 : IDENTITY.index(per) + 1])
    return f"{'/'.join(keys)} {listed(map('/'.join, table[keys].to_numpy()[first]), 4)}"

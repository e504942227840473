"""Warn where the way in which classes lie in recordings makes a score mean something else."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from eegdg.config.options import prototype
from eegdg.core.errors import listed
from eegdg.core.notices import Notice
from eegdg.core.preprocessor import Aligner
from eegdg.core.protocol import Fold
from eegdg.core.trials import IDENTITY, Trials, group_codes
from eegdg.method.method import Method

#: A recording is one-sided if one class has this share of its trials.
ONE_SIDED = 0.9
#: A class with this share of all trials, as non-targets have in P300, fills ordinary recordings.
COMMON = 0.75
#: So many trials of one class and none of another are no accident.
NO_ACCIDENT = 10


def find_confounds(method: Method, folds: Sequence[Fold], trials: Trials) -> Iterator[Notice]:
    for target in trials.targets:
        y = trials.table[f"y_{target}"].to_numpy()
        of = f" of {target}" if len(trials.targets) > 1 else ""
        if len(np.unique(y[y >= 0])) > 1:
            yield from _erased_by_alignment(method, trials.table, y, of)
            yield from _told_by_recording(folds, trials.table, y, of)


def untrained_classes(fold: Fold, trials: Trials) -> Iterator[Notice]:
    """Classes that only the validation part has. Those that are tested get the protocol's own warning."""
    for target, classes in trials.targets.items():
        y = trials.table[f"y_{target}"].to_numpy()
        of = f" of {target}" if len(trials.targets) > 1 else ""
        for index in np.setdiff1d(y[fold.validation], [-1, *np.unique(y[np.r_[fold.train, fold.test]])]):
            yield Notice(
                "untrained_class",
                f"Class '{classes[index]}'{of} has validation trials and no training trial in fold "
                f"{fold.name}, so that model never learns it.",
                "Validate on other subjects, or add subjects who have that class.",
            )


def mixed_share(trials: Trials, per: str) -> float:
    """Return the share of labelled subjects, sessions or runs that hold two classes or more, of each target.

    One that is almost all of a single class counts as not mixed, unless that class is common everywhere.
    """
    codes, shares = group_codes(trials.table, per), [1.0]
    for y in trials.y.reshape(len(trials), -1).T:
        if len(np.unique(y[y >= 0])) > 1:
            counts = _class_counts(codes, y)
            classes = (counts > 0).sum(1)
            mixed = (classes > 1) & ~_is_telling(counts)
            shares.append(float(mixed.sum() / (classes > 0).sum()))
    return min(shares)


def _erased_by_alignment(method: Method, table: pd.DataFrame, y: np.ndarray, of: str) -> Iterator[Notice]:
    """Whitening a recording of one class takes away what sets that class apart."""
    for spec in method.stages[-1].preprocess:
        if not isinstance(aligner := prototype(spec), Aligner):
            continue
        codes = group_codes(table, aligner.per)
        counts = _class_counts(codes, y)
        size, most = counts.sum(1), counts.max(1)
        one_sided = (size > 0) & (most >= ONE_SIDED * size)
        telling = _is_telling(counts)
        if (most == size).all() or size[telling].sum() >= size.sum() / 4:
            found = one_sided
        elif not (found := telling & (most == size) & (size >= NO_ACCIDENT)).any():
            continue
        names = _names(table, codes, found, aligner.per)
        fix = f"Compare with --{spec.key}=false"
        if aligner.per != "subject" and not _is_single_class(group_codes(table, "subject"), y).any():
            fix += f", or align whole subjects with --{spec.key}.per=subject"
        yield Notice(
            "alignment_erases_label",
            f"The alignment {spec.key} whitens each {aligner.per} on its own, and {found.sum()} of "
            f"{(size > 0).sum()} hold almost only one class{of} ({names}). "
            "That removes much of what tells the classes apart.",
            f"{fix}.",
        )


def _told_by_recording(
    folds: Sequence[Fold], table: pd.DataFrame, y: np.ndarray, of: str
) -> Iterator[Notice]:
    """A model can score by recognising a recording that has one class and that it was trained on."""
    tested = sum((y[fold.test] >= 0).sum() for fold in folds)
    for per in ("subject", "session", "run"):
        codes = group_codes(table, per)
        single = _is_single_class(codes, y)[codes] & (y >= 0)
        known = sum((single[f.test] & np.isin(codes[f.test], codes[f.train])).sum() for f in folds)
        if known and known >= tested / 4:
            yield Notice(
                "recording_is_the_label",
                f"{known / tested:.0%} of the test trials come from a {per} that holds one class{of} only "
                f"and is split across training and test. The score may show that the model recognises each "
                f"recording, and not the class.",
                f"Test on whole {per}s that training has not seen, as --protocol=cross_subject does.",
            )
            return


def _class_counts(codes: np.ndarray, y: np.ndarray) -> np.ndarray:
    """(group, class), of the labelled trials."""
    counts = np.zeros((codes.max() + 1, y.max() + 1), np.int64)
    np.add.at(counts, (codes[y >= 0], y[y >= 0]), 1)
    return counts


def _is_telling(counts: np.ndarray) -> np.ndarray:
    """Tell which recordings are almost all of one class that does not fill the others too."""
    size = counts.sum(1)
    unusual = counts.sum(0)[counts.argmax(1)] < COMMON * size.sum()
    return (size > 0) & (counts.max(1) >= ONE_SIDED * size) & unusual


def _is_single_class(codes: np.ndarray, y: np.ndarray) -> np.ndarray:
    return (_class_counts(codes, y) > 0).sum(1) == 1


def _names(table: pd.DataFrame, codes: np.ndarray, chosen: np.ndarray, per: str) -> str:
    first = np.unique(codes, return_index=True)[1][chosen]
    keys = list(IDENTITY[1 : IDENTITY.index(per) + 1])
    return f"{'/'.join(keys)} {listed(map('/'.join, table[keys].to_numpy()[first]), 4)}"

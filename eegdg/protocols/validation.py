"""Every way in which trials are held out for validation. None takes a whole class away from training."""

from typing import Any

import numpy as np
import pandas as pd

from eegdg.core.trials import rows_by_group
from eegdg.protocols.trial_index import NO_ROWS, TrialIndex, generator, interleaved, joined, share_of
from eegdg.protocols.values import parts_of_range

#: What `validation: auto` holds out, and what fine-tuning holds out of a person's calibration trials.
VALIDATION_SHARE = 0.2


def validation_share(value: Any) -> float:
    return VALIDATION_SHARE if value == "auto" else float(value)


def hold_out(index: TrialIndex, rows: np.ndarray, share: float, seed: int) -> np.ndarray:
    """Return a stratified share of each subject's labelled `rows`. A trial of each class stays behind."""
    index, held = index.in_chains(), []
    for subject, own in index.by("subject", index.labelled(rows) if share else NO_ROWS).items():
        order = index.stratified(own, generator(seed, "validation", subject))
        classes = len(np.unique(index.classes[own], axis=0))
        held.append(index.rows(order[max(classes, len(order) - share_of(len(order), share)) :], own))
    return joined(held)


def hold_out_subjects(index: TrialIndex, rows: np.ndarray, share: float, seed: int, fold: str) -> np.ndarray:
    """A random share of the subjects in `rows`. Where none can be spared, that share of their trials.

    `fold` is any name. Each draws its own subjects.
    """
    subjects = list(index.by("subject", index.labelled(rows)).values())
    count = min(share_of(len(subjects), share), len(subjects) - 1) if share else 0
    classes = {at: _classes_among(index, own) for at, own in enumerate(subjects)}
    held: list[np.ndarray] = []
    order = generator(seed, "validation", fold).permutation(len(subjects))
    if (labels := index.labels_of_people(subjects)) is not None:
        groups = parts_of_range(labels[order], count) if index.of_values else labels[order]
        order = order[interleaved(groups)]
    for at in order:
        others = (theirs for other, theirs in classes.items() if other != at)
        if len(held) < count and not classes[at].difference(*others):
            del classes[at]
            held.append(subjects[at])
    return joined(held) if held else hold_out(index, rows, share, seed)


def hold_out_latest(table: pd.DataFrame, rows: np.ndarray) -> np.ndarray:
    """The latest trials of each class among one person's `rows`, whole, to validate fine-tuning."""
    index, late = TrialIndex(table.iloc[rows]), []
    labels = index.y[:, 0]
    for at in rows_by_group(np.isnan(labels).astype(int) if index.of_values else labels):
        trials = index.of(at)
        count = min(len(trials) - 1, max(1, round(VALIDATION_SHARE * len(trials))))
        late.append(trials[len(trials) - count :])
    return rows[index.rows(joined(late), index.all)]


def _classes_among(index: TrialIndex, rows: np.ndarray) -> set[tuple[int, int]]:
    """Return the classes of these rows, each with the number of its target. A value has none."""
    found: set[tuple[int, int]] = set()
    for target, labels in enumerate(() if index.of_values else index.y[rows].T):
        found |= {(target, label) for label in np.unique(labels)}
    return found

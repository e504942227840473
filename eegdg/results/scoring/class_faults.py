"""Warn of what predicted classes give away: jobs that answer one class, and labels that may be swapped."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import scipy

from eegdg.core.errors import listed
from eegdg.core.notices import Notice, warn
from eegdg.core.targets.classes import RARE
from eegdg.core.trials import rows_by_group
from eegdg.results.intervals import mean_interval
from eegdg.results.predictions import TRIAL
from eegdg.results.scoring.labelled import Labelled
from eegdg.results.scoring.shuffling import ALPHA, FEW_SUBJECTS, Excess, excess_of_rows

#: A job has collapsed if this share of its answers is one class, which its labels make this improbable.
COLLAPSED, IMPROBABLE = 0.95, 0.01
#: One subject's excess of right answers in each fold that scored the subject.
_ByFold = Mapping[int, Excess]


def warn_of_collapsed_jobs(labelled: Labelled, prefix: str) -> None:
    """Name the jobs that give nearly all their test trials one class. `prefix` starts each notice."""
    jobs = labelled.codes("seed", "fold")
    collapsed: dict[int, list[str]] = {}
    answered = np.flatnonzero(labelled.answered)
    for among_answered in rows_by_group(labelled.codes("seed")[answered]):
        of_seed = answered[among_answered]
        # A job that tests a few people with one label each shows its collapse only beside the other jobs.
        common_answer = _collapsed_to(labelled, of_seed)
        for positions in rows_by_group(jobs[of_seed]):
            rows = of_seed[positions]
            answer = _collapsed_to(labelled, rows)
            if answer is None and np.mean(labelled.predicted[rows] == common_answer) >= COLLAPSED:
                answer = common_answer
            if answer is not None:
                first = labelled.rows.iloc[rows[0]]
                collapsed.setdefault(answer, []).append(f"{first['fold']}-seed{first['seed']}")
    for answer, names in collapsed.items():
        [name] = labelled.target.label_column(np.array([answer]))
        text = (
            f"{prefix}Job {listed(names, 25)} collapsed to one class: it answers '{name}' for at least "
            f"{COLLAPSED:.0%} of its test trials."
        )
        warn(Notice("one_class", text, "Train longer, with another optimizer.lr, or on more data."))


def warn_of_swapped_labels(labelled: Labelled, prefix: str, tests: int) -> None:
    """Name the subjects who are far below chance under a model that works for other people.

    Among many subjects at chance some are bound to fall low, so p is corrected for the number of `tests`.
    """
    subjects, folds = labelled.subjects(), labelled.codes("fold")
    by_subject = {subject: _by_fold(labelled, rows, folds) for subject, rows in subjects.items()}
    for subject, rows in subjects.items():
        p = tests * _p_below(sum(by_subject[subject].values(), Excess()))
        if p >= ALPHA:
            continue
        others = [own for other, own in by_subject.items() if other != subject]
        if not _works_for(others, set(by_subject[subject])):
            continue
        answered = rows[labelled.answered[rows]]
        accuracy = np.mean(labelled.y[answered] == labelled.predicted[answered])
        trials = len(labelled.rows.iloc[answered].drop_duplicates(TRIAL))
        text = (
            f"{prefix}Subject {subject} is significantly below chance ({accuracy:.1%} on {trials} trials, "
            f"corrected p = {p:.1g}), though the model works for other people."
        )
        warn(Notice("below_chance", text, "Its labels are possibly swapped: check its events."))


def _collapsed_to(labelled: Labelled, rows: np.ndarray) -> int | None:
    """Return the class that nearly all of `rows` were given, if their labels do not explain that."""
    y, predicted = labelled.y[rows], labelled.predicted[rows]
    answer = int(np.bincount(predicted).argmax())
    share = np.mean(predicted == answer)
    if share < COLLAPSED:
        return None
    expected = max(np.mean(y == answer), 1 / labelled.target.width)
    units = len(np.unique(labelled.units[rows]))
    if scipy.stats.binom.sf(round(share * units) - 1, units, expected) > IMPROBABLE:
        return None
    # Where targets are rare, a sound model may never name one, and yet rank them above the other trials.
    if expected > 1 - RARE and excess_of_rows(labelled, rows, "auroc").p_above(folds=1) < ALPHA:
        return None
    return answer


def _by_fold(labelled: Labelled, rows: np.ndarray, folds: np.ndarray) -> _ByFold:
    """Shuffle each fold's labels apart, so that a model that always says one class does not look perverse."""
    parts = [rows[positions] for positions in rows_by_group(folds[rows])]
    return {folds[part[0]]: excess_of_rows(labelled, part, "accuracy") for part in parts}


def _works_for(others: Sequence[_ByFold], folds: set[int]) -> bool:
    """Return whether the other subjects beat chance, and so do those whom the models of `folds` scored."""
    totals = [sum(own.values(), Excess()) for own in others]
    all_folds = set().union(*others)
    if sum(totals, Excess()).p_above(len(all_folds)) >= ALPHA:
        return False
    # A model that has learnt nothing is above chance for some people, and as far below it for others.
    if len(totals) + 1 >= FEW_SUBJECTS and mean_interval(total.value for total in totals).low <= 0:
        return False
    same_models = [own[fold] for own in others for fold in own if fold in folds]
    return not same_models or sum(same_models, Excess()).p_above(folds=1) < ALPHA


def _p_below(hits: Excess) -> float:
    """Return the one-sided p-value of so few hits, with a correction for continuity."""
    if hits.variance < 1e-12:
        return 1.0
    p = float(scipy.stats.norm.cdf(hits.value + 0.5, scale=math.sqrt(hits.variance)))
    return max(p, math.exp(-hits.log_orders))

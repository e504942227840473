"""Controls that read no signal: only where a trial stands, and the labels around it."""

import numpy as np
import pandas as pd

from eegdg.core.errors import NotApplicable
from eegdg.core.trials import group_codes
from eegdg.diagnostics.audit.scoring import Score, Study
from eegdg.results.intervals import Estimate

#: Trials on each side of one that count as its block.
NEIGHBOURS = 3
#: Positions in a recording that are told apart one by one, and the parts that a recording is also cut into.
POSITIONS, PARTS = 100, 8
PERMUTATIONS = 999


def recording(study: Study) -> Score:
    """Give each trial the usual class of its neighbours in the same file, allowing for how common each is."""
    if study.is_constant("subject"):
        raise NotApplicable("the label belongs to the person, so it follows the file by design.")
    trials, of_row = _trials(study)
    if study.is_constant("run"):
        usual = trials[trials["y"] >= 0].groupby("run")["y"].agg(lambda y: y.mode().iat[0])
        return study.score(trials["run"].map(usual).fillna(-1).to_numpy(int)[of_row])
    steps = [step for step in range(-NEIGHBOURS, NEIGHBOURS + 1) if step]
    votes = sum(_one_hot(trials.groupby("run")["y"].shift(step), study.y.max() + 1) for step in steps)
    shares = _one_hot(trials["y"], study.y.max() + 1).mean(axis=0).clip(min=1e-9)
    return study.score((votes / shares).argmax(axis=1)[of_row])


def order(study: Study) -> Score:
    """Learn the class from the two labels before a trial, and from its position in the file."""
    if study.is_constant("run"):
        raise NotApplicable("a recording holds one class only.")
    trials, of_row = _trials(study)
    runs = trials.groupby("run")
    position = runs.cumcount()
    features = [_one_hot(runs["y"].shift(step), study.y.max() + 1) for step in (1, 2)]
    features += [_one_hot(position * PARTS // runs["y"].transform("size"), PARTS)]
    # A position says something only where many recordings share it, so it counts for less.
    features += [_one_hot(position, POSITIONS) / 4]
    return study.train(np.concatenate(features, axis=1)[of_row], centre=False)


def permuted(study: Study, said: np.ndarray) -> tuple[Estimate, float, str]:
    """The scores of the run's predictions against permuted labels, the p-value, and what was permuted.

    A label moves whole: among people where it belongs to a person, among one person's recordings where it
    belongs to a recording, and otherwise among the trials of one recording.
    """
    unit, within, words = "trial", "run", "among the trials of each recording"
    if study.is_constant("subject"):
        unit, within, words = "subject", "dataset", "among people"
    elif study.is_constant("run"):
        unit, within, words = "run", "subject", "among each person's recordings"
    rows = np.flatnonzero((said >= 0) & (study.y >= 0))
    table, n_classes = study.table.iloc[rows], max(study.y.max(), said.max()) + 1
    units = group_codes(table, unit)
    first = np.unique(units, return_index=True)[1]
    labels, groups = study.y[rows][first], group_codes(table, within)[first]
    counts = np.zeros((len(first), n_classes))
    np.add.at(counts, (units, said[rows]), 1)

    def balanced(y: np.ndarray) -> float:
        totals = np.bincount(y, counts.sum(axis=1))
        return float((np.bincount(y, counts[np.arange(len(y)), y])[totals > 0] / totals[totals > 0]).mean())

    random, places = np.random.default_rng(0), np.argsort(np.argsort(groups, kind="stable"))
    null = np.array(
        [
            balanced(labels[np.lexsort((random.random(len(labels)), groups))][places])
            for _ in range(PERMUTATIONS)
        ]
    )
    p = (1 + int((null >= balanced(labels) - 1e-12).sum())) / (1 + PERMUTATIONS)
    return Estimate(float(null.mean()), *np.quantile(null, [0.025, 0.975]).tolist()), p, words


def _trials(study: Study) -> tuple[pd.DataFrame, np.ndarray]:
    """One row for each trial, however many windows it has; and each window's row."""
    codes = group_codes(study.table, "trial")
    first = np.unique(codes, return_index=True)[1]
    return pd.DataFrame({"run": group_codes(study.table, "run")[first], "y": study.y[first]}), codes


def _one_hot(values: pd.Series, count: int) -> np.ndarray:
    return (values.to_numpy()[:, None] == np.arange(count)).astype(float)

"""What a score is worth in use: with repeated stimuli, and in bits a minute."""

import numpy as np
import pandas as pd
from scipy.special import xlogy

from eegdg.core.targets.class_metrics import auroc
from eegdg.core.trials import rows_by_group
from eegdg.results.scoring.labelled import Labelled

REPETITIONS = (1, 2, 3, 4, 5, 7, 10, 15)
#: Seconds between one trial and the next, for the gaze to move.
PAUSE = 0.5


def by_repetitions(labelled: Labelled) -> tuple[pd.DataFrame, int]:
    """Two classes, of which the rarer is the target. Returns the scores, and the items of one choice.

    Log-odds are averaged over consecutive trials of one class, which stand in for the repetitions of one
    stimulus. A row has `subject`, `repetitions`, `auroc`, and `accuracy`: the chance that a target's average
    beats those of all other items, taken as independent non-targets. Every count covers the same subjects.
    """
    sizes = np.bincount(labelled.y, minlength=2)
    rare = int(sizes[1] <= sizes[0])
    items = max(2, round(sizes.sum() / max(sizes[rare], 1)))
    odds = np.log(labelled.p.clip(min=1e-12)) @ ([-1, 1] if rare else [1, -1])
    seeds, lines = labelled.codes("seed"), []
    for subject, rows in labelled.subjects().items():
        for at in (rows[each] for each in rows_by_group(seeds[rows])):
            parts = odds[at][labelled.y[at] == rare], odds[at][labelled.y[at] != rare]
            for count in (count for count in REPETITIONS if min(map(len, parts)) >= 2 * count):
                targets, others = (x[: len(x) // count * count].reshape(-1, count).mean(1) for x in parts)
                area = auroc(np.arange(len(targets) + len(others)) < len(targets), np.r_[targets, others])
                lines.append((subject, count, area, _wins(targets, others, items)))
    table = pd.DataFrame(lines, columns=["subject", "repetitions", "auroc", "accuracy"])
    table = table.groupby(["subject", "repetitions"], as_index=False, sort=False).mean()
    most = table.groupby("subject")["repetitions"].max()
    last = most.quantile(0.2, interpolation="lower") if len(most) else 0
    return table[(table["repetitions"] <= last) & table["subject"].isin(most.index[most >= last])], items


def transfer_rate(accuracy: np.ndarray, classes: int, seconds: np.ndarray) -> np.ndarray:
    """Wolpaw's information transfer rate in bits a minute, with `PAUSE` between trials; 0 up to chance."""
    right = np.clip(accuracy, 1 / classes, 1)
    nats = np.log(classes) + xlogy(right, right) + xlogy(1 - right, (1 - right) / (classes - 1))
    return nats.clip(min=0) / np.log(2) * 60 / (seconds + PAUSE)


def _wins(targets: np.ndarray, others: np.ndarray, items: int) -> float:
    """A tie is settled by lot, so a model that always says the same wins one time in `items`."""
    below, upto = (
        np.searchsorted(np.sort(others), targets, side) / len(others) for side in ("left", "right")
    )
    return float(np.mean([below**k * upto ** (items - 1 - k) for k in range(items)]))

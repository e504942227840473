"""What a single-trial score is worth in a speller, which repeats each stimulus."""

import numpy as np
import pandas as pd

from eegdg import Result, Section, growth_figure

REPETITIONS = (1, 2, 3, 4, 5, 7, 10, 15)


def repetitions_section(result: Result) -> Section | None:
    """Draw the score against the number of repetitions, for a run with one target of two classes."""
    targets = list(result["data"]["classes"].values())
    if len(targets) != 1 or len(targets[0]) != 2:
        return None
    table, items = by_repetitions(result.predictions, targets[0])
    if table["repetitions"].nunique() < 2:
        return None
    choice = f"Right choice among {items} (%)"
    table[choice] = 100 * table["accuracy"]
    table = table.rename(columns={"repetitions": "Repetitions", "auroc": "AUROC"})
    figure = growth_figure(table, "Repetitions", {choice: (100 / items, 100), "AUROC": (0.5, 1)})
    caption = (
        "An estimate from the predictions: log-odds are averaged over consecutive trials of one class, as if "
        f"they repeated one stimulus. A choice is right if the target beats {items - 1} independent "
        "non-targets, which follows from the share of targets."
    )
    return Section("repetitions", "With repetitions", caption, figure)


def by_repetitions(predictions: pd.DataFrame, classes: list[str]) -> tuple[pd.DataFrame, int]:
    """Score averages over repetitions of two classes, of which the rarer is the target.

    Log-odds are averaged over consecutive trials of one class, which stand in for the repetitions of one
    stimulus. Returns a table, and the number of items in one choice. A row has `subject`, `repetitions`,
    `auroc`, and `accuracy`: the chance that a target's average beats those of all other items, taken as
    independent non-targets. Every number of repetitions covers the same subjects.
    """
    probabilities = [f"p_{name}" for name in classes]
    rows = predictions[predictions["label"].isin(classes)].dropna(subset=probabilities)
    sizes = rows["label"].value_counts().reindex(classes, fill_value=0)
    other, target = sorted(classes, key=lambda name: -sizes[name])
    items = max(2, round(sizes.sum() / max(sizes[target], 1)))
    log_p = np.log(rows[probabilities].clip(lower=1e-12))
    rows = rows.assign(odds=log_p[f"p_{target}"] - log_p[f"p_{other}"])

    lines = []
    for (subject, _), own in rows.groupby(["subject", "seed"], sort=False):
        odds, is_target = own["odds"].to_numpy(), (own["label"] == target).to_numpy()
        fewest = min(is_target.sum(), (~is_target).sum())
        for count in REPETITIONS:
            if fewest >= 2 * count:
                targets, others = _means_of(count, odds[is_target]), _means_of(count, odds[~is_target])
                # AUROC is the chance of winning a choice between two.
                lines.append((subject, count, _wins(targets, others, 2), _wins(targets, others, items)))
    table = pd.DataFrame(lines, columns=["subject", "repetitions", "auroc", "accuracy"])
    table = table.groupby(["subject", "repetitions"], as_index=False, sort=False).mean()
    return _common_range(table), items


def _means_of(count: int, odds: np.ndarray) -> np.ndarray:
    return odds[: len(odds) // count * count].reshape(-1, count).mean(1)


def _wins(targets: np.ndarray, others: np.ndarray, items: int) -> float:
    """Return the chance that a target beats `items - 1` others. A tie is settled by lot."""
    ranked = np.sort(others)
    below = np.searchsorted(ranked, targets, "left") / len(others)
    up_to = np.searchsorted(ranked, targets, "right") / len(others)
    return float(np.mean([below**k * up_to ** (items - 1 - k) for k in range(items)]))


def _common_range(table: pd.DataFrame) -> pd.DataFrame:
    """Keep the numbers of repetitions that four in five subjects reach, and the subjects who reach them."""
    if table.empty:
        return table
    most = table.groupby("subject")["repetitions"].max()
    last = most.quantile(0.2, interpolation="lower")
    kept = (table["repetitions"] <= last) & table["subject"].isin(most.index[most >= last])
    return table[kept].copy()

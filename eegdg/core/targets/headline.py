"""Choose a run's headline metric, so that ignoring the EEG cannot win it."""

import pandas as pd

#: Classes are uneven where always naming the commonest scores this many times what a random guess does.
UNEVEN = 1.2
#: Of two classes, one with less than this share of the trials is a rare target.
RARE = 1 / 3


def headline(metric: str, table: pd.DataFrame) -> str:
    """`metric`, or for `auto` the one that suits the `subject` and `y_*` columns of a trial table.

    That is accuracy where classes are about even, AUROC for rare targets, and otherwise balanced accuracy.
    """
    if metric != "auto":
        return metric
    each = {_suited(table["subject"], table[name]) for name in table if name.startswith("y_")}
    return "balanced_accuracy" if len(each) > 1 else each.pop() if each else "accuracy"


def person_classes(subjects: pd.Series, y: pd.Series) -> pd.Series | None:
    """Each person's class, where each has just one and they differ, as with a diagnosis. -1 is unlabelled."""
    own = y[y >= 0].groupby(subjects[y >= 0].to_numpy(), sort=False).agg(["min", "max"])
    return own["min"] if own["min"].equals(own["max"]) and own["min"].nunique() > 1 else None


def _suited(subjects: pd.Series, y: pd.Series) -> str:
    people = person_classes(subjects, y)
    shares = (y[y >= 0] if people is None else people).value_counts(normalize=True)
    if len(shares) < 2:
        return "accuracy"
    most = shares.max()
    if people is None:
        if len(shares) == 2 and shares.min() < RARE:
            return "auroc"
        # Subjects may lean different ways. Luck alone gives each a lead of about one standard error.
        counts = y[y >= 0].groupby(subjects[y >= 0].to_numpy()).value_counts().groupby(level=0)
        most = max(most, (counts.max() / counts.sum() - 0.5 / counts.sum() ** 0.5).mean())
    return "balanced_accuracy" if most * len(shares) > UNEVEN + 1e-9 else "accuracy"

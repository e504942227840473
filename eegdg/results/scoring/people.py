"""Scores of people, where each person has one label, as with a diagnosis."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from eegdg.core.errors import UserError, listed
from eegdg.core.targets.class_metrics import METRICS, measure
from eegdg.results.comparing.statistics import RESAMPLES
from eegdg.results.intervals import metric_interval, share_interval

PERSON_METRICS = ("accuracy", "balanced_accuracy", "auroc", "sensitivity", "specificity")


def positive_class(config: Mapping[str, Any], targets: Mapping[str, Sequence[str]]) -> str | None:
    """Return the class that `data.positive` names, as the data spells it. An unknown class is refused."""
    given = config["data"].get("positive")
    if given is None:
        return None
    names = list(dict.fromkeys(name for classes in targets.values() for name in classes))
    typed = str(given).strip()
    alike = [typed] if typed in names else [name for name in names if name.lower() == typed.lower()]
    if len(alike) != 1:
        raise UserError(f"data.positive is '{typed}', which is no class. Set it to one of {listed(names)}.")
    return alike[0]


def balancing_weights(classes: pd.Series) -> pd.Series:
    """Each person's weight, 1 on average, under which all classes count alike."""
    return len(classes) / classes.nunique() / classes.map(classes.value_counts())


def weighted_terms(scores: Any, weights: pd.Series) -> Any:
    """A value for each person, such that their plain mean and interval are those of the weighted mean."""
    mean = scores.mul(weights, axis=0).mean()
    return (scores - mean).mul(weights, axis=0) + mean


def subject_scores(
    subjects: Mapping[str, Mapping[str, float | None]], metric: str, classes: pd.Series | None
) -> pd.Series:
    """The subjects' defined values. Given people's `classes`, balanced accuracy has their weighted terms."""
    if classes is not None and metric == "balanced_accuracy":
        accuracy = subject_scores(subjects, "accuracy", None)
        return weighted_terms(accuracy, balancing_weights(classes[accuracy.index]))
    return pd.Series({id_: scores.get(metric) for id_, scores in subjects.items()}, dtype=float).dropna()


def score_people(
    y: np.ndarray, p: np.ndarray, classes: Sequence[str], positive: str | None = None, folds: int = 1
) -> dict[str, Any]:
    """`per_person` of `results.json`, from each person's class and mean probabilities (seed, person, class).

    A seed that has not scored a person yet has NaN there. `p` and `p_below` test balanced accuracy against
    labels that are dealt to the people at random, with the predictions held fixed. Several `folds` train on
    each other's test people, which up to doubles the variance of that null, so it is doubled.
    """
    sizes, scored, said = np.bincount(y, minlength=len(classes)), np.isfinite(p).all(-1), p.argmax(-1)
    votes = (np.eye(len(classes))[said] * scored[..., None]).sum(0) / scored.sum(0)[:, None]
    recall = np.bincount(y, votes[np.arange(len(y)), y], len(classes)) / sizes.clip(min=1)
    each = [measure(y[at], guess[at], own[at]) for at, guess, own in zip(scored, said, p, strict=True)]
    auroc = pd.DataFrame(each, columns=METRICS)["auroc"].mean()
    values = {
        "accuracy": recall @ sizes / len(y),
        "balanced_accuracy": recall[sizes > 0].mean(),
        "auroc": auroc,
    }
    found = {key: metric_interval(key, float(value), sizes) for key, value in values.items()}
    if positive is not None and sizes[classes.index(positive)]:
        at = classes.index(positive)
        # With more than two classes, a person of any other class is right unless taken for the positive one.
        named = votes[:, at]
        found["sensitivity"] = share_interval(float(named[y == at].mean()), int(sizes[at]))
        found["specificity"] = share_interval(float(1 - named[y != at].mean()), int(len(y) - sizes[at]))

    def hits(labels: np.ndarray, axis: int) -> np.ndarray:
        labels = labels.astype(int)
        return (votes[np.arange(len(y)), labels] / sizes[labels]).sum(axis)

    options = {"permutation_type": "pairings", "n_resamples": RESAMPLES, "random_state": 0}
    test = scipy.stats.permutation_test((y,), hits, **options)
    centre = votes[:, sizes > 0].mean(axis=0).sum()
    null = centre + (test.null_distribution - centre) * min(folds, 2) ** 0.5
    # Where every order of the labels was tried, the true one is among them already.
    extra = int(len(null) == RESAMPLES)
    counts = (null >= test.statistic - 1e-9).sum(), (null <= test.statistic + 1e-9).sum()
    above, below = ((int(count) + extra) / (len(null) + extra) for count in counts)
    return {
        **dict.fromkeys(PERSON_METRICS),
        **{key: each.value for key, each in found.items() if np.isfinite(each.value)},
        "intervals": {key: [each.low, each.high] for key, each in found.items() if np.isfinite(each.low)},
        "p": above,
        "p_below": below,
        "people": dict(zip(classes, sizes.tolist(), strict=True)),
        "positive": positive,
    }

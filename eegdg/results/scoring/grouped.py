"""Make the scores of people count groups, where the folds held out whole sites or the like."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from eegdg.results.intervals import grouped_interval, mean_interval, metric_interval, share_interval
from eegdg.results.scoring.people import balancing_weights, weighted_terms
from eegdg.results.scoring.run_scores import RunScores


def counting_groups(scores: RunScores) -> dict[str, Any]:
    """Return `per_person` with the intervals and p-values of as many independent people as it is worth.

    People of one site err alike. Their number is divided by the design effect, as in Korn and Graubard
    (1998), Survey Methodology 24, 193-201: the squared ratio of the interval over groups to that over people.
    """
    people, labels, groups = dict(scores.results["per_person"]), scores.person_labels, scores.groups
    assert labels is not None and groups is not None
    [labelled] = scores.labelled.values()
    means = pd.DataFrame(labelled.answers).groupby(labelled.rows["subject"].to_numpy()).mean()
    right = (means.loc[labels.index].idxmax(axis=1) == labels).astype(float)
    terms = weighted_terms(right, balancing_weights(labels))
    over_people, over_groups = mean_interval(terms), grouped_interval(terms, groups)
    count = groups[labels.index].nunique()
    if over_people.high - over_people.low > 1e-9:
        widening = (over_groups.high - over_groups.low) / (over_people.high - over_people.low)
    else:
        widening = max(1, scipy.stats.t.ppf(0.975, count - 1) / scipy.stats.t.ppf(0.975, len(labels) - 1))

    sizes = pd.Series(people["people"])
    sizes = (sizes / widening**2).clip(lower=np.minimum(sizes, 1))
    intervals = {}
    for name in people["intervals"]:
        if name in ("sensitivity", "specificity"):
            positive = sizes[people["positive"]]
            estimate = share_interval(
                people[name], positive if name == "sensitivity" else sizes.sum() - positive
            )
        else:
            estimate = metric_interval(name, people[name], sizes.to_numpy())
        intervals[name] = [estimate.low, estimate.high]
    for side in ("p", "p_below"):
        people[side] = max(
            people[side], float(scipy.stats.norm.sf(scipy.stats.norm.isf(people[side]) / widening))
        )
    return people | {"intervals": intervals}

"""A run's headline, in words that the report and the terminal share."""

import math
from typing import NamedTuple

import numpy as np

from eegdg.report.wording import ACCURACY, metric_format, p_value
from eegdg.results.intervals import Estimate, metric_interval
from eegdg.results.predictions import TRIAL
from eegdg.results.run_folder import RunFolder


class Card(NamedTuple):
    name: str
    value: str
    detail: str


class Verdict(NamedTuple):
    """Whether a result is above chance, as a short sentence and its reason."""

    above_chance: bool
    lead: str
    reason: str


def verdict(run: RunFolder) -> Verdict:
    """Return what every result says first."""
    if run.above_chance:
        return Verdict(True, "Above chance.", "The score clearly beats guessing.")
    if not run.labelled:
        return Verdict(
            False, "No score.", "No labelled trial was scored, so nothing is known to beat chance."
        )
    reason = "The score does not clearly beat guessing, so it is no evidence of decoding."
    return Verdict(False, "Not above chance.", reason)


def subject_estimates(run: RunFolder, key: str) -> dict[str, Estimate]:
    """Each subject's score, with an interval that windows, seeds and targets do not narrow."""
    rows = run.predictions[run.predictions["label"] != ""].drop_duplicates(TRIAL)
    sizes = {id_: labels.value_counts().to_numpy() for id_, labels in rows.groupby("subject")["label"]}
    return {
        id_: metric_interval(key, scores[key], sizes[id_])
        for id_, scores in run.results["subjects"].items()
        if scores.get(key) is not None and id_ in sizes
    }


def cards(run: RunFolder) -> list[Card]:
    """The headline, then the score of people if there is one, and then chance."""
    key, metric, scores = run.headline, metric_format(run.headline), run.subject_scores(run.headline)
    if not run.labelled:
        return [Card(metric.title, metric.with_unit(None), "No labelled trial was scored.")]
    mean, over = metric.mean(scores), f"{len(scores)} subjects"
    if len(scores) == 1:
        [mean], over = subject_estimates(run, key).values(), "the trials of one subject"
    detail = f"95% interval over {over}: {metric.interval(mean)}{metric.unit}" * math.isfinite(mean.low)
    found = [Card(metric.title, metric.with_unit(run.score(key)), detail)]
    if people := run.results.get("per_person"):
        own = key if people.get(key) is not None else "balanced_accuracy"
        shown, interval = metric_format(own), Estimate(people[own], *people["intervals"].get(own, ()))
        detail = (
            f"95% interval: {shown.interval(interval)}{shown.unit}. Permutation p: {p_value(people['p'])}."
        )
        found.append(
            Card(
                f"{shown.title} of {sum(people['people'].values())} people",
                shown.with_unit(people[own]),
                detail,
            )
        )
    chance, majority = run.chance(key), run.majority
    whose = "each subject's" if run.person_classes is None else "the"
    detail = "" if np.isclose(chance, majority) and key == "accuracy" else "Guessing at random. "
    if majority > run.chance("balanced_accuracy") + 0.005:
        detail += f"Always naming {whose} commonest class gives {ACCURACY.with_unit(majority)} accuracy."
    return [*found, Card("Chance", metric.with_unit(chance), detail.strip() or "Guessing at random.")]

"""The tables of a run's report."""

from eegdg.core.errors import listed
from eegdg.report.tables import TextTable
from eegdg.report.wording import metric_format
from eegdg.results.intervals import Estimate
from eegdg.results.scoring.people import PERSON_METRICS
from eegdg.results.scoring.run_scores import RunScores
from eegdg.results.scoring.value_scores import ValueScores


def people_table(scores: RunScores) -> TextTable | None:
    """Return the scores of one decision for each person, if each person has one class."""
    people = scores.results.get("per_person")
    if not people:
        return None
    rows = []
    for key in PERSON_METRICS:
        if people.get(key) is not None:
            metric, estimate = metric_format(key), Estimate(people[key], *people["intervals"].get(key, ()))
            rows.append([metric.heading, metric.show(estimate.value), metric.interval(estimate)])
    sizes = listed(f"{count} {name}" for name, count in people["people"].items())
    positive = f" Sensitivity is the recall of {people['positive']}." if people["positive"] else ""
    return TextTable(
        title="People",
        caption=f"One decision for each person ({sizes}), from their mean probabilities.{positive} The "
        "permutation test deals the labels to the people at random, and keeps the predictions. "
        "With several folds its variance is doubled, since they train on each other's test people.",
        header=["Metric", "Score", "95% interval"],
        rows=rows,
    )


def metrics_table(scores: RunScores) -> TextTable:
    """Return each metric with its interval, beside its value for each target or for the training mean."""
    beside = {name: target["metrics"] for name, target in (scores.results.get("targets") or {}).items()}
    caption = "Seeds are averaged first, and the interval is Student's t over subjects."
    if isinstance(scores, ValueScores):
        beside = {"Training mean": scores.of_training_mean.metrics}
        if len(scores.subject_metrics) < len(scores.results["metrics"]):
            caption = f"{caption.removesuffix('.')}, or the jackknife's for a metric that pools them."
        caption += (
            f" Errors are in the unit of {scores.value.name}, and lower is better. The last column scores a "
            "model that always predicts the mean of its training trials."
        )
    if scores.groups is not None:
        caption += f" Intervals count each {scores.results['grouped_by']} once, and not each subject."
    rows = []
    for key in scores.results["metrics"]:
        metric = metric_format(key)
        interval = metric.interval(metric.clipped(scores.estimate(key)))
        others = [metric.show(metrics.get(key)) for metrics in beside.values()]
        rows.append([metric.heading, metric.show(scores.score(key)), interval, *others])
    header = ["Metric", "Mean", "95% interval", *beside]
    return TextTable(title="Metrics", caption=caption, header=header, rows=rows)


def subjects_table(scores: RunScores) -> TextTable:
    """Return every metric of every subject."""
    ids = list(scores.results["subjects"])
    columns = {"Trials": [str(scores.trial_counts.get(id_, 0)) for id_ in ids]}
    if isinstance(scores, ValueScores):
        columns |= value_columns(scores)
    for key in scores.subject_metrics:
        metric = metric_format(key)
        columns[metric.heading] = [metric.show(own.get(key)) for own in scores.results["subjects"].values()]
    rows = [list(row) for row in zip(ids, *columns.values(), strict=True)]
    return TextTable(title="Subjects", header=["Subject", *columns], rows=rows)


def value_columns(scores: ValueScores) -> dict[str, list[str]]:
    """Return each person's true and predicted value, or each subject's error under the training mean."""
    ids, number = list(scores.results["subjects"]), metric_format("mae")
    if scores.is_personal:
        people = scores.people.reindex(ids)
        return {
            "True": [number.show(value) for value in people["label"]],
            "Predicted": [number.show(value) for value in people["prediction"]],
        }
    guessed = scores.of_training_mean.subjects
    return {"Error of the training mean": [number.show(guessed[id_]["mae"]) for id_ in ids]}


def folds_table(scores: RunScores) -> TextTable:
    """Return the subjects in each part of each fold."""
    folds = {fold["name"]: fold for fold in scores.results.get("folds") or []}
    parts = ("train", "validation", "test")
    rows = []
    for name, fold in folds.items():
        rows.append([name, *(listed(fold.get(part) or [], 25) for part in parts)])
    return TextTable(title="Folds", header=["Fold", *map(str.title, parts)], rows=rows, labels=4)

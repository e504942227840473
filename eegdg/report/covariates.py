"""What a run's covariates show, as the sentences of its first lines and as the report's tables."""

from collections.abc import Mapping
from typing import Any

from eegdg.core.errors import listed
from eegdg.report.tables import TextTable
from eegdg.report.wording import metric_format
from eegdg.results.covariates.subgroups import MOST_SUBGROUPS
from eegdg.results.intervals import Estimate


def confounds(results: Mapping[str, Any]) -> str:
    """Return the columns from which a model with no EEG tells the label, as words."""
    *first, last = results["covariates"]["columns"] or ["the covariates"]
    return f"{listed(first, 4)} and {last}" if first else last


def confound_sentences(results: Mapping[str, Any]) -> str:
    """Say what a model with no EEG scores and what the EEG adds, if that model is above chance."""
    found = results.get("covariates") or {}
    if not found.get("above_chance"):
        return ""
    metric = metric_format(found["metric"])
    gain = Estimate(found["eeg_adds"], *(found["eeg_adds_interval"] or ()))
    score, chance = metric.with_unit(found["score"]), metric.with_unit(found["chance"])
    points = " points" if metric.percent else ""
    return (
        f"A model that sees no EEG, only {confounds(results)}, has a {metric.title.lower()} of {score} "
        f"(chance: {chance}). With the EEG too it has {metric.with_unit(found['together'])}, a gain of "
        f"{metric.show(gain.value)}{points} (95% interval: {metric.interval(gain)})."
    )


def covariate_tables(results: Mapping[str, Any]) -> list[TextTable]:
    """Return the table of the models with and without EEG, and then a table for each kind of subgroup."""
    found = results.get("covariates") or {}
    tables = [] if found.get("score") is None else [_models_table(found)]
    for name, subgroups in (found.get("subgroups") or {}).items():
        tables.append(_subgroups_table(name, subgroups))
    return tables


def _models_table(found: Mapping[str, Any]) -> TextTable:
    metric = metric_format(found["metric"])
    ranked = sorted(found["each"].items(), key=lambda entry: entry[1], reverse=metric.percent)
    scores = [("Nothing (chance)", found["chance"]), *((f"Only {name}", score) for name, score in ranked)]
    scores += [("All of these, and no EEG", found["score"]), ("Only the EEG", found["eeg"])]
    scores.append(("Both", found["together"]))
    rows = [[seen, metric.show(score), ""] for seen, score in scores]
    gain = Estimate(found["eeg_adds"], *(found["eeg_adds_interval"] or ()))
    added = "What the EEG adds" if metric.percent else "By how much the EEG lowers the error"
    rows.append([added, metric.show(gain.value, signed=True), metric.interval(gain, signed=True)])
    return TextTable(
        title="With and without the EEG",
        caption="One prediction for each person, with seeds averaged, by models that did not train on that "
        "person. A column that is the same for everyone is not listed, and one that has no link to the "
        "label among the training people is not used.",
        header=["The model sees", metric.heading, "95% interval"],
        rows=rows,
        summary=1,
    )


def _subgroups_table(name: str, subgroups: list[Mapping[str, Any]]) -> TextTable:
    keys = list(subgroups[0]["metrics"])
    header = [name, "People"]
    for key in keys:
        header += [metric_format(key).heading, "95% interval"]
    rows = []
    for own in subgroups:
        classes = listed(f"{count} {label}" for label, count in own.get("classes", {}).items())
        row = [own["subgroup"], classes if "classes" in own else str(own["people"])]
        for key in keys:
            metric, interval = metric_format(key), own["intervals"].get(key)
            estimate = metric.clipped(Estimate(own["metrics"][key], *interval)) if interval else Estimate()
            row += [metric.show(own["metrics"][key]), metric.interval(estimate)]
        rows.append(row)
    caption = "The run's own predictions, scored within each subgroup."
    if len(subgroups) == MOST_SUBGROUPS:
        caption += f" At most the {MOST_SUBGROUPS} largest are shown."
    return TextTable(title=f"Scores by {name}", caption=caption, header=header, rows=rows)

"""A comparison as tables for CSV: one observation in each row, in full precision."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from eegdg.report.comparing.tables import joined_facts
from eegdg.report.wording import metric_format
from eegdg.results.comparing.comparison import COMBINED, Comparison, Contrast, DatasetScores
from eegdg.results.comparing.statistics import TESTS

_Row = dict[str, Any]


def frames(comparison: Comparison) -> dict[str, pd.DataFrame]:
    """Return the tables `ranking`, `pairs` and `subjects`."""
    ranking, subjects, pairs = [], [], []
    for dataset in comparison.datasets:
        where = {"dataset": dataset.name, "dataset_title": dataset.title, "simulated": dataset.simulated}
        where["metric"] = comparison.metric
        for method, rank in comparison.ranks(dataset).items():
            who = {**where, "method": method, **joined_facts([dataset.runs[method]])}
            ranking.append({**who, "rank": rank, **_standing(comparison, dataset, method)})
            for subject, score in dataset.scores[method].items():
                subjects.append({**who, "subject": subject, "score": score})
        pairs += [where | _pair(contrast, [dataset]) for contrast in dataset.contrasts]
    where = {"dataset": COMBINED, "dataset_title": COMBINED, "simulated": comparison.simulated}
    where["metric"] = comparison.metric
    pairs += [where | _pair(contrast, comparison.datasets) for contrast in comparison.combined]
    return {
        "ranking": pd.DataFrame(ranking).assign(alternative=comparison.alternative),
        "pairs": pd.DataFrame(pairs).assign(alternative=comparison.alternative),
        "subjects": pd.DataFrame(subjects),
    }


def _standing(comparison: Comparison, dataset: DatasetScores, method: str) -> _Row:
    """Return a method's score on a dataset, and its difference from the reference."""
    scores, run = dataset.scores[method], dataset.runs[method]
    mean = metric_format(comparison.metric).clipped(dataset.mean(method))
    gain = comparison.against_reference(dataset.contrasts).get(method)
    names = ("difference", "difference_low", "difference_high", "p_t_holm", "p_permutation_holm")
    versus = [math.nan] * len(names)
    if gain:
        versus = [
            gain.mean.value,
            gain.mean.low,
            gain.mean.high,
            gain.adjusted["t"],
            gain.adjusted["permutation"],
        ]
    return {
        "mean": mean.value,
        "low": mean.low,
        "high": mean.high,
        "sd": scores.std(),
        "mean_rank": comparison.subject_ranks(dataset)[method].mean(),
        "subjects": len(scores),
        "seeds": run.predictions["seed"].nunique(),
        "run": str(run.folder),
        "above_chance": run.above_chance,
        "versus": comparison.reference,
        **dict(zip(names, versus, strict=True)),
    }


def _pair(contrast: Contrast, datasets: Sequence[DatasetScores]) -> _Row:
    versus_facts = joined_facts([dataset.runs[contrast.versus] for dataset in datasets])
    row = {
        "method": contrast.method,
        **joined_facts([dataset.runs[contrast.method] for dataset in datasets]),
        "versus": contrast.versus,
        **{f"versus_{name}": fact for name, fact in versus_facts.items()},
        "difference": contrast.mean.value,
        "low": contrast.mean.low,
        "high": contrast.mean.high,
        "won": contrast.better,
        "tied": contrast.tied,
        "lost": contrast.worse,
    }
    for test in TESTS:
        row[f"p_{test}"], row[f"p_{test}_holm"] = contrast.p[test], contrast.adjusted[test]
    return row

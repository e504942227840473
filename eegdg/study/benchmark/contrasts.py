"""A study's paired tests: each method against the baseline, and each ablation against its whole method."""

import math
from collections.abc import Sequence

import pandas as pd

from eegdg.core.errors import UserError
from eegdg.core.notices import collected
from eegdg.results.comparing.compare_runs import paired_metric, paired_scores
from eegdg.results.comparing.comparison import COMBINED
from eegdg.results.comparing.statistics import holm, paired
from eegdg.study.benchmark.findings import Findings, Row
from eegdg.study.benchmark.statistics import Effect, over_datasets, standardised

_COLUMNS = (
    *("dataset", "method", "versus", "metric", "difference", "low", "high"),
    *("effect", "effect_low", "effect_high", "subjects", "p", "p_holm"),
)


def against_baseline(findings: Findings) -> pd.DataFrame:
    """Return the table of `effects.csv`."""
    baseline = findings.study.baseline
    others = [method.name for method in findings.study.methods if method.name != baseline]
    return pd.DataFrame(_contrasts(findings, others, baseline), columns=_COLUMNS)


def against_wholes(findings: Findings) -> pd.DataFrame:
    """Return the table of `ablations.csv`. An effect below zero shows that the dropped part helps."""
    rows = []
    for whole in findings.study.ablate:
        ablated = dict.fromkeys(cell.method for cell in findings.cells if cell.whole == whole)
        rows += _contrasts(findings, list(ablated), whole)
    return pd.DataFrame(rows, columns=_COLUMNS)


def _contrasts(findings: Findings, methods: Sequence[str], versus: str) -> list[Row]:
    """Test each method against another on every dataset, and then over all datasets together."""
    rows: list[Row] = []
    sources = findings.sources()
    effects: dict[str, dict[int, list[Effect]]] = {method: {} for method in methods}
    for dataset, source in sources.items():
        tested = _on_dataset(findings, dataset, methods, versus)
        for row, effect in tested:
            effects[row["method"]].setdefault(source, []).append(effect)
        rows += _with_holm([row for row, _ in tested])
    combined = []
    for method, by_source in effects.items():
        if sum(map(len, by_source.values())) > 1:
            estimate, p = over_datasets(list(by_source.values()))
            row = {"dataset": COMBINED, "method": method, "versus": versus, "p": p}
            combined.append(row | _effect_columns(estimate.value, estimate.low, estimate.high))
    return rows + _with_holm(combined)


def _on_dataset(
    findings: Findings, dataset: str, methods: Sequence[str], versus: str
) -> list[tuple[Row, Effect]]:
    """Run the t-test of `eegdg compare` for each method that scored the same trials as `versus`."""
    runs, tested = findings.comparable(dataset), []
    for method in methods:
        if method not in runs or versus not in runs:
            continue
        pair = {method: runs[method], versus: runs[versus]}
        try:
            with collected():
                metric = paired_metric(list(pair.values()))
                _, _, by_seed = paired_scores(pair, list(runs[versus].results["subjects"]), metric)
        except UserError:  # no subject has a score
            continue
        test = paired(by_seed[method], by_seed[versus])
        effect = standardised(test, runs[versus].higher_is_better(metric))
        row = {
            "dataset": dataset,
            "method": method,
            "versus": versus,
            "metric": metric,
            "difference": test.mean.value,
            "low": test.mean.low,
            "high": test.mean.high,
            **_effect_columns(effect.estimate.value, effect.estimate.low, effect.estimate.high),
            "subjects": effect.subjects,
            "p": test.p["t"],
        }
        tested.append((row, effect))
    return tested


def _effect_columns(value: float, low: float, high: float) -> Row:
    return {"effect": value, "effect_low": low, "effect_high": high}


def _with_holm(rows: list[Row]) -> list[Row]:
    adjusted = holm([row.get("p", math.nan) for row in rows])
    return [row | {"p_holm": float(p)} for row, p in zip(rows, adjusted, strict=True)]

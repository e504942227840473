"""What a `results.json` must hold before anything reads it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from eegdg.core.needs import ACCESS_LEVELS
from eegdg.core.notices import Notices
from eegdg.core.targets.classes import Classes
from eegdg.core.trials import Trials, content_digest
from eegdg.results.scoring.run_scores import stored_targets

FORMAT = 1
#: From the least that training data can share with test trials to the most.
OVERLAP_LEVELS = ("none", "unknown", "subject", "session")
_REQUIRED = {
    "complete": bool,
    "lookahead": bool,
    "metrics": dict,
    "subjects": dict,
    "data": dict,
}
_OPTIONAL: dict[str, Any] = {
    "above_chance": bool,
    "by_seed": dict,
    "covariates": dict,
    "coverage": (float, int),
    "deterministic": bool,
    "evaluation": dict,
    "failed": list,
    "folds": list,
    "grouped_by": str,
    "headline": str,
    "in_use": dict,
    "lower_is_better": list,
    "method": str,
    "notes": list,
    "notices": list,
    "per_person": dict,
    "prediction_rows": int,
    "published": dict,
    "targets": dict,
    "versions": dict,
    "warnings": list,
    "window_lengths": list,
}


class Facts(NamedTuple):
    """What a score saw: which test data, what it shared with the training data, and any later samples."""

    access: str
    overlap: str
    lookahead: bool


def describe_data(trials: Trials, name: str) -> dict[str, Any]:
    """Return the key `data` of `results.json`, for the trials of the dataset `name`."""
    targets, classes = {}, {}
    for key, target in trials.targets.items():
        targets[key] = target.fitted(trials.table[f"y_{key}"].to_numpy()).to_json()
        if isinstance(target, Classes):
            classes[key] = list(target)
    return {
        "name": name,
        "title": trials.title or name,
        "digest": content_digest(trials),
        "simulated": trials.simulated,
        "trials": len(trials),
        "channels": list(trials.channels),
        "sfreq": trials.sfreq,
        "classes": classes,
        "targets": targets,
    }


def check_results(results: Mapping[str, Any]) -> None:
    """Raise a ValueError, KeyError or TypeError if a key is missing or holds the wrong kind of value."""
    given = {key: kind for key, kind in _OPTIONAL.items() if results.get(key) is not None}
    for key, kind in (_REQUIRED | given).items():
        if not isinstance(results[key], kind):
            raise ValueError(f"{key} cannot be {results[key]!r}")
    if not isinstance(results["data"].get("targets") or results["data"]["classes"], dict):
        raise ValueError("it names no targets")
    stored_targets(results)
    if results["access"] not in ACCESS_LEVELS or results["overlap"] not in OVERLAP_LEVELS:
        raise ValueError("its access or overlap is unknown")
    Notices(results.get("notices") or [])
    for scores in (results["metrics"], *results["subjects"].values()):
        is_table = isinstance(scores, dict)
        if not is_table or not all(isinstance(value, float | int | None) for value in scores.values()):
            raise ValueError("a score is not a number")

"""Notices that the data looks like P300, SSVEP or diagnosis, for which other defaults are better."""

from collections.abc import Iterable, Mapping
from typing import Any

from eegdg.config.load import load_config
from eegdg.config.shipped import shipped_configs
from eegdg.core.errors import listed
from eegdg.core.notices import Notice, as_notice
from eegdg.core.trials import TARGET, Trials
from eegdg.data.recipe import DEFAULT_WINDOW

#: A class is rare up to this share of the trials, once there are enough of them to tell.
_RARE, _ENOUGH = 0.25, 40
#: A window is too long where this share of the trials have another class's cue within this share of it.
_MANY, _EARLY = 0.1, 0.8


def task_hints(trials: Trials) -> list[Notice]:
    target = next(iter(trials.targets))
    table = trials.table[trials.table["window"] == 0]
    labels = table[f"y_{target}"]
    if table["subject"].nunique() > 1 and (labels.groupby(table["subject"]).nunique() == 1).all():
        return [_hint("diagnosis", "Each person has one label, as in a diagnosis.")]
    if target != TARGET or len(trials.x.shape) < 3 or trials.recipe.get("frequencies"):
        return []
    if len(flicker := [f"{hertz:g}" for hertz in trials.frequencies if hertz]) > 1:
        return [
            _hint("ssvep", f"The classes look like the frequencies of an SSVEP study: {listed(flicker)} Hz.")
        ]
    shares = labels.value_counts(normalize=True)
    cued = not trials.recipe.get("sliding")
    if cued and len(shares) == 2 and len(labels) >= _ENOUGH and shares.min() <= _RARE:
        rare = trials.classes[shares.idxmin()]
        return [
            _hint("p300", f"The class {rare} is rare ({shares.min():.0%} of trials), as in a P300 study.")
        ]
    return _window_hints(trials)


def _window_hints(trials: Trials) -> list[Notice]:
    """Say when the default window, which suits motor imagery, holds the next trial of another class."""
    if "overlaps" not in trials.table or tuple(trials.recipe.get("window") or ()) != DEFAULT_WINDOW:
        return []
    table = trials.table[trials.table["window"] == 0]
    gaps = table["onset"].diff()[(table["overlaps"] > 0) & (table[f"y_{TARGET}"].diff() != 0)]
    gaps = gaps[gaps < _EARLY * DEFAULT_WINDOW[1]]
    if len(gaps) < _MANY * len(table):
        return []
    text = (
        f"data.window is {list(DEFAULT_WINDOW)}, but in {len(gaps)} of {len(table)} trials another class "
        f"starts within it, typically after {gaps.median():.2g} s."
    )
    return [Notice("long_window", text, "Shorten data.window, or for ERPs add --config tasks/p300.")]


def without_expected(notices: Iterable[str], config: Mapping[str, Any]) -> tuple[Notice, ...]:
    """Leave out the hint at the config's own task, and the clipping of a window that the task chose."""
    kept = tuple(map(as_notice, notices))
    if not (task := config.get("task")):
        return kept
    expected = {f"looks_like_{task}"}
    if any(notice.kind == "clipped_window" for notice in kept) and _has_window_of(task, config["data"]):
        expected.add("clipped_window")
    return tuple(notice for notice in kept if notice.kind not in expected)


def _has_window_of(task: str, data: Mapping[str, Any]) -> bool:
    if all(config.name != f"tasks/{task}" for config in shipped_configs()):
        return False
    own = load_config([f"tasks/{task}"], [])["data"]
    return all(own.get(key) == data.get(key) for key in ("window", "baseline"))


def _hint(task: str, text: str) -> Notice:
    return Notice(f"looks_like_{task}", text, f"If so, add --config tasks/{task}, whose defaults suit it.")

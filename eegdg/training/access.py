"""Derive how much unlabelled test data a method reads, from its components."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError
from eegdg.core.needs import ACCESS_LEVELS, Access, highest_access
from eegdg.core.options import build
from eegdg.core.preprocessor import Aligner
from eegdg.core.protocol import Fold
from eegdg.core.trials import group_codes
from eegdg.training.compatibility import model_needs
from eegdg.training.method import Method, voters

#: The level of each component, by config key.
Levels = dict[str, Access]
_GROUPS = ("none", "subject", "session", "run")


def expected(method: Method, shares: str) -> Levels:
    """Before the data loads, from what the protocol says that training and test trials share."""
    return _levels(method, lambda per: _GROUPS.index(per) <= _GROUPS.index(shares))


def actual(method: Method, folds: Sequence[Fold], table: pd.DataFrame) -> Levels:
    def trained_on(per: str) -> bool:
        codes = group_codes(table, per)
        return all(np.isin(codes[fold.test], codes[fold.train]).all() for fold in folds)

    return _levels(method, trained_on)


def level(levels: Levels) -> Access:
    return highest_access(levels.values())


def check_cap(levels: Levels, cap: Access) -> None:
    for key, needed in levels.items():
        if ACCESS_LEVELS.index(needed) > ACCESS_LEVELS.index(cap):
            fix = "choose another model" if key == "model" else f"remove it with --{key}=false"
            if key.startswith("preprocess.") and cap == "causal":
                fix += f", or take its reference from the first trials with --{key}.reference=20"
            raise UserError(
                f"{key} needs {needed} access to the test data, and protocol.access is {cap}. "
                f"Raise protocol.access, or {fix}."
            )


def _levels(method: Method, trained_on: Callable[[str], bool]) -> Levels:
    """`trained_on(per)`: whether every tested subject, session or run has training trials too."""
    last = method.stages[-1]
    adapters = {spec.key: build(spec) for spec in method.adapters}
    running = any(adapter.aligns for adapter in adapters.values())
    levels: Levels = {key: adapter.needs.access for key, adapter in adapters.items()}
    levels["model"] = highest_access(model_needs(stage.model).access for stage in voters(method.stages))
    for spec in last.preprocess:
        step = build(spec)
        if not (isinstance(step, Aligner) and (running or trained_on(step.per))):
            levels[spec.key] = step.needs.access
    for stage in method.stages:
        for spec in stage.plugins:
            needs = build(spec).needs
            mine: Access = "transductive" if "target" in (spec.view, *needs.views) else needs.access
            levels[spec.key] = highest_access([mine, levels.get(spec.key, "none")])
    return levels

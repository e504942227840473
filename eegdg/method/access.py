"""How much unlabelled test data a method reads, and the cap on that."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from eegdg.config.options import prototype
from eegdg.core.errors import UserError
from eegdg.core.needs import ACCESS_LEVELS, Access, Needs, highest_access
from eegdg.core.preprocessor import Aligner
from eegdg.core.protocol import Fold
from eegdg.core.trials import group_codes
from eegdg.method.compatibility import model_needs
from eegdg.method.method import Method, Stage, voters

#: The level of each component, by config key.
Levels = dict[str, Access]
#: Whether every tested subject, session or run has training trials too.
TrainedOn = Callable[[str], bool]
_GROUPS = ("none", "subject", "session", "run")


def by_protocol(shares: str) -> TrainedOn:
    """Answer before the data loads, from what the protocol says that training and test trials share."""
    return lambda per: _GROUPS.index(per) <= _GROUPS.index(shares)


def by_folds(folds: Sequence[Fold], table: pd.DataFrame) -> TrainedOn:
    def trained_on(per: str) -> bool:
        codes = group_codes(table, per)
        return all(np.isin(codes[fold.test], codes[fold.train]).all() for fold in folds)

    return trained_on


def planned(method: Method, trained_on: TrainedOn) -> Levels:
    """From what the plugins declare. `Decoder.access_levels` later tells what a score really saw."""
    adapters = {spec.key: prototype(spec) for spec in method.adapters}
    running = any(adapter.aligns for adapter in adapters.values())
    levels: Levels = {key: adapter.needs.access for key, adapter in adapters.items()}
    levels["model"] = highest_access(model_needs(stage.model).access for stage in voters(method.stages))
    for spec in method.stages[-1].preprocess:
        step = prototype(spec)
        if not (isinstance(step, Aligner) and (running or trained_on(step.per))):
            levels[spec.key] = step.needs.access
    return merged(levels, *map(of_stage, method.stages))


def of_stage(stage: Stage, needs: Mapping[str, Needs] | None = None) -> Levels:
    """Return the levels of a stage's plugins.

    `needs` are those of the plugins that took part, by config key. By default all take part.
    """
    needs = needs or {spec.key: prototype(spec).needs for spec in stage.plugins}
    levels: Levels = {}
    for spec in stage.plugins:
        if spec.key in needs:
            reads_target = "target" in (spec.view, *needs[spec.key].views)
            levels[spec.key] = "transductive" if reads_target else needs[spec.key].access
    return levels


def merged(*several: Levels) -> Levels:
    keys = dict.fromkeys(key for levels in several for key in levels)
    return {key: highest_access(levels.get(key, "none") for levels in several) for key in keys}


def exceeds(level: Access, cap: Access) -> bool:
    return ACCESS_LEVELS.index(level) > ACCESS_LEVELS.index(cap)


def check_cap(levels: Levels, cap: Access) -> None:
    for key, needed in levels.items():
        if exceeds(needed, cap):
            fix = "choose another model" if key == "model" else f"remove it with --{key}=false"
            if key.startswith("preprocess.") and cap == "causal":
                fix += f", or take its reference from the first trials with --{key}.reference=20"
            raise UserError(
                f"{key} needs {needed} access to the test data, and protocol.access is {cap}. "
                f"Raise protocol.access, or {fix}."
            )

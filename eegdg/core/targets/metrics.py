"""The names of the built-in metrics of every kind of target, and the choice of a run's headline metric."""

from collections.abc import Mapping

import pandas as pd

from eegdg.core.errors import UserError, listed
from eegdg.core.targets.classes import Classes
from eegdg.core.targets.target import Target
from eegdg.core.targets.value import Value

BUILT_IN_METRICS = (*Classes.metrics, *Value.metrics)
LOWER_IS_BETTER = (*Classes.lower_is_better, *Value.lower_is_better)


def headline(metric: str, targets: Mapping[str, Target], table: pd.DataFrame) -> str:
    """Return `metric`, or for `auto` the metric that the targets choose for their labels.

    `table` has the columns `subject` and `y_<target>` of `Trials.table`.
    """
    if metric == "auto":
        suited = {target.headline(table["subject"], table[f"y_{name}"]) for name, target in targets.items()}
        return suited.pop() if len(suited) == 1 else "balanced_accuracy"
    for target in targets.values():
        check_metric_suits(metric, target)
    return metric


def check_metric_suits(metric: str, target: Target) -> None:
    """Refuse a built-in metric of another kind of target, such as accuracy for an age."""
    if metric in BUILT_IN_METRICS and metric not in target.metrics:
        raise UserError(
            f"The metric {metric} cannot score {target.description}. Use one of {listed(target.metrics)}."
        )

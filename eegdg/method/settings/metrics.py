"""The config section `metrics`: the targets' own metrics by name, and any class of torchmetrics."""

import inspect
import warnings
from collections.abc import Sequence

import numpy as np
import torch
from pydantic import PositiveInt
from torchmetrics import Metric

from eegdg.config.options import convert
from eegdg.config.registry import Spec, resolve
from eegdg.core.errors import UserError
from eegdg.core.targets.classes import Classes
from eegdg.core.targets.metrics import BUILT_IN_METRICS, check_metric_suits
from eegdg.core.targets.target import Target
from eegdg.core.targets.value import Value


def name_of(spec: Spec) -> str:
    """Return the name under which a metric is logged and reported."""
    return spec.key.removeprefix("metrics.").rpartition(":")[2]


def added(specs: Sequence[Spec]) -> dict[str, Spec]:
    """Return the metrics that no target has of its own, by name."""
    return {name_of(spec): spec for spec in specs if spec.name not in BUILT_IN_METRICS}


def score(spec: Spec, y: np.ndarray, answers: np.ndarray) -> float:
    """Return an added metric of labels (trial,) and answers: probabilities, or values as (trial, 1)."""
    if not np.isfinite(answers).all():
        return float("nan")
    metric = _make(spec, answers.shape[1])
    predicted, labels = torch.tensor(answers, dtype=torch.float32), torch.tensor(y)
    if labels.is_floating_point():
        predicted, labels = predicted[:, 0], labels.float()
    elif _is_binary(metric):
        predicted = predicted[:, 1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # torchmetrics warns of every class that the trials lack
        metric.update(predicted, labels)
        return float(metric.compute())


def lower_is_better(spec: Spec) -> bool:
    """Return whether an added metric is an error."""
    return _make(spec, _fewest_classes(spec)).higher_is_better is False


def check_metric(spec: Spec) -> None:
    """Refuse, before any data loads, a metric that can score neither classes nor a value."""
    name = name_of(spec)
    if spec.name in BUILT_IN_METRICS:
        if spec.options or spec.name != name:
            raise UserError(
                f"{spec.key}: the built-in metric {spec.name} takes no options and no other key. For those, "
                "name a class of torchmetrics, as in {name: 'torchmetrics:F1Score', average: micro}."
            )
        return
    if name in ("loss", *BUILT_IN_METRICS):
        raise UserError(f"{spec.key} would hide the built-in metric of that name. Give it another key.")
    try:
        check_suits(spec, Classes(map(str, range(_fewest_classes(spec)))))
    except UserError as for_classes:
        try:
            check_suits(spec, Value())
        except UserError:
            raise for_classes from None


def check_suits(spec: Spec, target: Target) -> None:
    """Refuse a metric that cannot score this target. An added one is tried on a few made-up trials."""
    if spec.name in BUILT_IN_METRICS:
        check_metric_suits(spec.name, target)
        return
    if isinstance(target, Classes):
        y, answers = np.arange(target.width), torch.eye(target.width).softmax(-1).numpy()
        wanted = "probabilities (trial, class) and classes (trial,)"
    else:
        y, answers = np.array([1.5, 2.5, 4.5]), np.array([[2.0], [2.25], [5.0]])
        wanted = "predicted values (trial,) and true values (trial,)"
    try:
        score(spec, y, answers)
    except UserError:
        raise
    except Exception as error:
        raise UserError(f"{spec.key} must turn {wanted} into one number: {error}") from error


def _make(spec: Spec, width: int) -> Metric:
    """Build an added metric for a target with so many outputs, with `num_classes` and `task` if it asks."""
    kind = resolve(spec.group, spec.name)
    try:
        named = inspect.signature(kind).parameters
        given = {"num_classes": width, "task": "multiclass"}
        given = {key: value for key, value in given.items() if key in named}
        if given and width == 1:
            raise UserError(f"{spec.key} needs classes. Remove it with --{spec.key}=false.")
        metric = kind(**{**given, **spec.options})
    except UserError:
        raise
    except (TypeError, ValueError) as error:
        raise UserError(f"{spec.key} cannot be built from these options: {error}") from error
    if not isinstance(metric, Metric):
        raise UserError(f"{spec.key}: the metric '{spec.name}' must subclass torchmetrics.Metric.")
    if _is_binary(metric) and width != 2:
        fix = "Use its Multiclass form." if width > 2 else f"Remove it with --{spec.key}=false."
        raise UserError(f"{spec.key} is for two classes, which this run does not predict. {fix}")
    metric.distributed_available_fn = bool  # called without arguments it says no, so no rank syncs
    return metric


def _fewest_classes(spec: Spec) -> int:
    top_k = convert(PositiveInt, spec.options.get("top_k", 1), f"{spec.key}.top_k")
    return spec.options.get("num_classes") or top_k + 1


def _is_binary(metric: Metric) -> bool:
    return any(kind.__name__.startswith("Binary") for kind in type(metric).__mro__)

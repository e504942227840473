"""The config section `metrics`: torchmetrics on an epoch's training and validation outputs."""

import inspect
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from pydantic import PositiveInt
from torch import Tensor
from torchmetrics import Metric, classification

from eegdg.config.options import convert
from eegdg.config.registry import Spec, resolve
from eegdg.core.errors import UserError


class _BalancedAccuracy(classification.MulticlassRecall):
    """The mean over the classes that occur. torchmetrics would count a missing one as 0 once it is named."""

    def compute(self) -> Tensor:
        hits, _, _, misses = self._final_state()
        return (hits / (hits + misses)).nanmean()


class _AUROC(classification.MulticlassAUROC):
    """The mean over the classes that occur, where torchmetrics would count a missing one as 0."""

    def compute(self) -> Tensor:  # type: ignore[override]
        present = torch.cat(self.target).unique()
        return super().compute()[present].mean() if len(present) > 1 else torch.tensor(torch.nan)


#: Names that need no `module:Class`. A run's results have these in any case.
BUILT_IN: dict[str, tuple[type[Metric], dict[str, Any]]] = {
    "accuracy": (classification.MulticlassAccuracy, {"average": "micro"}),
    "balanced_accuracy": (_BalancedAccuracy, {}),
    "kappa": (classification.MulticlassCohenKappa, {}),
    "f1": (classification.MulticlassF1Score, {}),
    "auroc": (_AUROC, {"average": None}),
    "ece": (classification.MulticlassCalibrationError, {}),
}


class EpochMetrics:
    """Accuracy and the configured metrics. Each rank gives them the outputs of all ranks, so none syncs."""

    def __init__(self, specs: Sequence[Spec], class_counts: Sequence[int]) -> None:
        self._counts = list(class_counts)
        self._accuracy = classification.MulticlassAccuracy(
            max(2, *class_counts), average="micro", validate_args=False, sync_on_compute=False
        )
        self._others = {name_of(spec): [make_metric(spec, n) for n in class_counts] for spec in specs}

    def __call__(self, logits: Tensor, y: Tensor) -> dict[str, float]:
        """Each metric's mean over targets, for logits (trial, class) and classes (trial, target)."""
        parts = logits.split(self._counts, -1)
        scores = {
            "accuracy": _computed(self._accuracy, torch.cat([p.argmax(-1) for p in parts]), y.T.flatten())
        }
        for name, metrics in self._others.items():
            each = zip(metrics, parts, y.T, strict=True)
            scores[name] = float(np.mean([_measure(metric, p.softmax(-1), own) for metric, p, own in each]))
        return scores


def name_of(spec: Spec) -> str:
    return spec.key.removeprefix("metrics.").rpartition(":")[2]


def added(specs: Sequence[Spec]) -> dict[str, Spec]:
    """Those that a run's results would not have otherwise, by name."""
    return {name_of(spec): spec for spec in specs if name_of(spec) not in BUILT_IN}


def make_metric(spec: Spec, n_classes: int) -> Metric:
    """The class is given `num_classes` and `task` if it names them."""
    kind, options = BUILT_IN.get(spec.name) or (resolve(spec.group, spec.name), {})
    try:
        named = inspect.signature(kind).parameters
        given = {
            key: value for key, value in (("num_classes", n_classes), ("task", "multiclass")) if key in named
        }
        metric = kind(**{**given, **options, **spec.options})
    except (TypeError, ValueError) as error:
        raise UserError(f"{spec.key} cannot be built from these options: {error}") from error
    if not isinstance(metric, Metric):
        raise UserError(f"{spec.key}: the metric '{spec.name}' must subclass torchmetrics.Metric.")
    if _is_binary(metric) and n_classes != 2:
        raise UserError(f"{spec.key} is for two classes, and there are {n_classes}. Use its Multiclass form.")
    metric.distributed_available_fn = bool  # called without arguments, it says no
    return metric


def with_metric(specs: tuple[Spec, ...], name: str) -> tuple[Spec, ...]:
    """`specs` with the built-in metric `name`, unless it is measured already."""
    if name in ("loss", "accuracy", *map(name_of, specs)):
        return specs
    return (*specs, Spec("metrics", name, key=f"metrics.{name}"))


def lower_is_better(spec: Spec) -> bool:
    return make_metric(spec, _fewest_classes(spec)).higher_is_better is False


def check_metric(spec: Spec) -> None:
    """Try it on a few made-up trials, so that a mistake shows before any data loads."""
    if name_of(spec) == "loss" or (
        name_of(spec) in BUILT_IN and (spec.name != name_of(spec) or spec.options)
    ):
        raise UserError(f"{spec.key} would hide the built-in metric of that name. Give it another key.")
    n_classes = _fewest_classes(spec)
    metric = make_metric(spec, n_classes)
    try:
        _measure(metric, torch.eye(n_classes).softmax(-1), torch.arange(n_classes))
    except Exception as error:
        raise UserError(
            f"{spec.key} must turn probabilities (trial, class) and classes (trial,) into one number: {error}"
        ) from error


def score(spec: Spec, y: np.ndarray, p: np.ndarray) -> float:
    """The metric of some test trials' classes (trial,) and probabilities (trial, class)."""
    return _measure(make_metric(spec, p.shape[1]), torch.tensor(p, dtype=torch.float32), torch.tensor(y))


def _measure(metric: Metric, p: Tensor, y: Tensor) -> float:
    if not p.isfinite().all():
        return float("nan")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # torchmetrics warns of every class that an epoch lacks
        return _computed(metric, p[:, 1] if _is_binary(metric) else p, y)


def _computed(metric: Metric, predicted: Tensor, y: Tensor) -> float:
    metric.reset()
    metric.update(predicted, y)
    return float(metric.compute())


def _fewest_classes(spec: Spec) -> int:
    return (
        spec.options.get("num_classes")
        or convert(PositiveInt, spec.options.get("top_k", 1), f"{spec.key}.top_k") + 1
    )


def _is_binary(metric: Metric) -> bool:
    return any(kind.__name__.startswith("Binary") for kind in type(metric).__mro__)

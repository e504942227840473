"""Where each parameter lies between a model's input and its output, found by running the model."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

from eegdg.core.context import Shape
from eegdg.core.model import Model
from eegdg.models.wrappers.plain_module import PlainModule
from eegdg.models.wrappers.weight_order import in_order_of_use, weights_of


def head_of(model: Model, shape: Shape) -> set[str]:
    """Return the names of the parameters that turn features into outputs."""
    if isinstance(model, PlainModule):
        return set(weights_of(model, f"network.{model.last_layer}"))
    features = _evaluated(model, lambda: model(_noise(shape)).features)
    return set(_in_order_of_use(model, lambda: model.head(features)))


def depths(model: Model, shape: Shape) -> dict[str, int]:
    """Return for each parameter how many layers come after its own.

    A layer is one of a numbered row, such as `blocks.3`, or an outermost module that holds no such row.
    A normalisation, or a parameter that stands alone, belongs to the layer that runs before it.
    """
    weights = dict(model.named_parameters())
    layers: dict[str, list[str]] = {}
    for name in _in_order_of_use(model, lambda: model(_noise(shape))):
        layers.setdefault(_layer_of(name, weights), []).append(name)
    numbers: dict[str, int] = {}
    count = 0
    for layer, names in layers.items():
        count += layer not in weights and any(weights[name].ndim > 1 for name in names)
        numbers |= dict.fromkeys(names, max(count, 1))
    return {name: max(count, 1) - numbers.get(name, 1) for name in weights}


def _layer_of(name: str, names: Iterable[str]) -> str:
    parts = name.split(".")
    for end in range(2 if parts[0] == "network" else 1, len(parts)):  # a wrapper's `network` is no layer
        layer = ".".join(parts[:end])
        inner = [other.removeprefix(layer).split(".") for other in names if other.startswith(f"{layer}.")]
        has_row = any(part.isdigit() for each in inner for part in each if "parametrizations" not in each)
        if parts[end - 1].isdigit() or not has_row:
            return layer
    return name


def _noise(shape: Shape) -> Tensor:
    return torch.randn(2, *shape.size, generator=torch.Generator().manual_seed(0))


def _evaluated(model: Model, run: Callable[[], Any]) -> Any:
    """Call `run` with the model in evaluation mode, so that no running statistic changes."""
    model.eval()
    try:
        with torch.random.fork_rng([]), torch.enable_grad():  # without gradients, a model may fold layers
            return run()
    finally:
        model.train()


def _in_order_of_use(model: Model, run: Callable[[], Any]) -> list[str]:
    """Return the names of the parameters that `run` uses, by their first use."""
    return _evaluated(model, lambda: in_order_of_use(model, run))

"""Passes of the objective that start from one remembered moment, and leave no trace."""

from __future__ import annotations

import random
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from eegdg.core.batch import Batch

#: The attributes in which torch keeps a module's weights, layers and hooks.
_OF_TORCH = frozenset(vars(nn.Module()))


class Replay:
    """The objective as it stood when this object was made. It is an `eegdg.Objective`.

    It remembers the random generators, all buffers, and the loss terms' frozen weights and plain attributes.
    Each pass works on copies of those, and adds nothing to the curves.
    """

    def __init__(self, objective: Any) -> None:
        """`objective` is the stage's `WeightedLoss`."""
        self._objective = objective
        self._tensors = _cloned(_state_tensors(objective))
        self._device = next(objective.parameters()).device
        self._generators = _Generators(self._device)
        of_model = set(objective.model.modules())
        self._terms = [module for module in objective.terms.modules() if module not in of_model]
        self._attributes = [_copied(_attributes_of(module)) for module in self._terms]
        self._values = list(objective.values)

    @property
    def weights(self) -> Mapping[str, Tensor]:
        return self._objective.weights

    def __call__(self, batch: Batch, parameters: Mapping[str, Tensor] | None = None) -> Tensor:
        with self._rewound():
            return self._objective(batch, {**_cloned(self._tensors), **(parameters or {})})

    def gradients(self, batch: Batch, parameters: Mapping[str, Tensor] | None = None) -> dict[str, Tensor]:
        return self._objective.gradients_of(self, batch, parameters)

    def surrogate(self, gradients: Mapping[str, Tensor]) -> Tensor:
        return self._objective.surrogate(gradients)

    def replay(self) -> Replay:
        return self

    @contextmanager
    def _rewound(self) -> Iterator[None]:
        """Go back to the remembered generators and attributes for the block, and then return."""
        objective = self._objective
        generators = _Generators(self._device)
        attributes = [_attributes_of(module) for module in self._terms]
        records = objective.values, objective.logged, objective.predictions
        self._generators.restore()
        for module, remembered in zip(self._terms, self._attributes, strict=True):
            _set_attributes(module, _copied(remembered))
        # On several devices, the number of values so far seeds a pass.
        objective.values, objective.logged, objective.predictions = list(self._values), {}, []
        try:
            yield
        finally:
            objective.values, objective.logged, objective.predictions = records
            for module, present in zip(self._terms, attributes, strict=True):
                _set_attributes(module, present)
            generators.restore()


class _Generators:
    """The state of every generator that a plugin may draw from."""

    def __init__(self, device: torch.device) -> None:
        self._python, self._numpy, self._cpu = random.getstate(), np.random.get_state(), torch.get_rng_state()
        self._device, self._of_device = device, None
        if device.type not in ("cpu", "meta"):
            self._of_device = torch.get_device_module(device).get_rng_state(device)

    def restore(self) -> None:
        random.setstate(self._python)
        np.random.set_state(self._numpy)
        torch.set_rng_state(self._cpu)
        if self._of_device is not None:
            torch.get_device_module(self._device).set_rng_state(self._of_device, self._device)


def _state_tensors(objective: nn.Module) -> dict[str, Tensor]:
    """Return the tensors that a pass may change: buffers, and frozen weights in a term, as a teacher has."""
    tensors = dict(objective.named_buffers())
    for name, weight in objective.named_parameters():
        if name.startswith("terms.") and not weight.requires_grad:
            tensors[name] = weight
    return tensors


def _cloned(tensors: Mapping[str, Tensor]) -> dict[str, Tensor]:
    return {name: tensor.detach().clone() for name, tensor in tensors.items()}


def _attributes_of(module: nn.Module) -> dict[str, Any]:
    return {name: value for name, value in vars(module).items() if name not in _OF_TORCH}


def _copied(attributes: Mapping[str, Any]) -> dict[str, Any]:
    copies = dict(attributes)
    for name, value in attributes.items():
        if isinstance(value, list | dict | set | deque):
            copies[name] = copy(value)
    return copies


def _set_attributes(module: nn.Module, attributes: Mapping[str, Any]) -> None:
    for name in _attributes_of(module):
        del vars(module)[name]
    vars(module).update(attributes)

"""Register a kernel with torch as `torch.ops.eegdg.<name>`, so that torch can trace it."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from eegdg.compiled.library import has_kernels
from eegdg.core.arrays.tracing import is_concrete

_NAMESPACE = torch.library.Library("eegdg", "FRAGMENT")


class Operator:
    """A function that calls kernels, and the operator of torch that stands for it.

    Parameters
    ----------
    schema : str
        The operator's name, arguments and results, as `torch.library` takes them.
    compute : callable
        Computes new tensors from tensors on a CPU, whatever their strides.
    shapes : callable
        Takes the same arguments, and returns empty tensors with the results' shapes and strides.
    """

    def __init__(self, schema: str, compute: Callable[..., Any], shapes: Callable[..., Any]) -> None:
        name = _NAMESPACE.define(schema)
        _NAMESPACE.impl(name, compute, "CPU")
        # `register_fake` does the same, but searches every loaded module, which slows each start.
        _NAMESPACE.impl(name, shapes, "Meta")
        self.compute = compute
        self.registered = getattr(torch.ops.eegdg, name).default

    def __call__(self, first: Tensor, *others: Any) -> Any:
        """Compute the results. Only a trace goes through torch's dispatcher, which takes time."""
        if type(first) is Tensor and not torch.compiler.is_compiling():
            return self.compute(first, *others)
        return self.registered(first, *others)


def may_use_operators(x: Tensor, *weights: Tensor) -> bool:
    """Return whether eegdg's operators may act on these tensors.

    `torch.compile` keeps the operators in its graph. An exported graph must run without eegdg, and
    `torch.func` has no rules for them, so both get torch's own operations.
    """
    if torch.compiler.is_compiling():
        return has_kernels() and not torch.compiler.is_exporting()
    return has_kernels() and is_concrete(x, *weights)

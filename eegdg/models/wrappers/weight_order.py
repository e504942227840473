"""Find the order in which a network uses its weights, and its last layer, by running it."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

#: A convolution is linear too, and many networks for EEG end in one.
_LINEAR = (nn.Linear, nn.Conv1d, nn.Conv2d, nn.Conv3d)


def in_order_of_use(network: nn.Module, run: Callable[[], Any]) -> list[str]:
    """Return the names of the parameters that `run` uses, by their first use."""
    names = {id(weight): name for name, weight in network.named_parameters()}
    used: dict[str, None] = {}

    class Watch(TorchFunctionMode):
        def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
            result = function(*args, **(kwargs or {}))
            if isinstance(result, Tensor | tuple):
                for given in (*args, *(kwargs or {}).values()):
                    for each in given if isinstance(given, list | tuple) else [given]:
                        if id(each) in names:
                            used.setdefault(names[id(each)])
            return result

    with Watch():
        run()
    return list(used)


@torch.no_grad()
def find_last_layer(network: nn.Module, run: Callable[[], Tensor]) -> str | None:
    """Return the last linear layer that has an effect on what `run` returns, which a side head has not.

    Any layer with a matrix of weights counts. A matrix of the network itself goes by its own name.
    """
    layers: dict[str, None] = {}
    for name in in_order_of_use(network, run):
        owner = name.rpartition(".")[0].partition(".parametrizations.")[0]
        if network.get_parameter(name).ndim == 2 or isinstance(network.get_submodule(owner), _LINEAR):
            layers.setdefault(owner or name)
    output = run()
    for layer in reversed(layers):
        if not torch.equal(output, _with_other_weights(network, layer, run)):
            return layer
    return next(reversed(layers), None)


def weights_of(network: nn.Module, layer: str | None) -> dict[str, nn.Parameter]:
    return {name: each for name, each in network.named_parameters() if f"{name}.".startswith(f"{layer}.")}


def _with_other_weights(network: nn.Module, layer: str, run: Callable[[], Tensor]) -> Tensor:
    """Call `run` with noise in the place of a layer's weights."""
    own = {weight: weight.data for weight in weights_of(network, layer).values()}
    generator = torch.Generator().manual_seed(0)
    try:
        for weight in own:
            weight.data = torch.randn(weight.shape, generator=generator, device="cpu").to(weight)
        return run()
    finally:
        for weight, values in own.items():
            weight.data = values

"""Hand the plugins' trained parts on to a stage that continues from theirs."""

from collections.abc import Mapping
from typing import Any

from torch import Tensor, nn

from eegdg.core.notices import Notice, warn
from eegdg.method.method import Stage

#: By config key, a plugin's `name` and its `state`. A finished stage's checkpoint holds it.
Carried = dict[str, dict[str, Any]]


def carried_from(stage: Stage, plugins: Mapping[str, nn.Module], model: nn.Module) -> Carried:
    """Return the weights and buffers that a stage's plugins ended with. `plugins` is by config key."""
    carried = {}
    for spec in stage.plugins:
        if spec.key not in plugins:
            continue
        state = _own_state(plugins[spec.key], model)
        if state:
            copies = {name: tensor.detach().cpu().as_subclass(Tensor) for name, tensor in state.items()}
            carried[spec.key] = {"name": spec.name, "state": copies}
    return carried


def carry_into(stage: Stage, plugins: Mapping[str, nn.Module], model: nn.Module, carried: Carried) -> None:
    """Load the earlier stage's state into each plugin that has the same key and name there."""
    for spec in stage.plugins:
        earlier = carried.get(spec.key)
        if spec.key not in plugins or earlier is None or earlier["name"] != spec.name:
            continue
        plugin = plugins[spec.key]
        if _shapes(_own_state(plugin, model)) == _shapes(earlier["state"]):
            plugin.load_state_dict(earlier["state"], strict=False)
        else:
            text = (
                f"{spec.key} starts afresh in stage '{stage.name}', since its weights had other sizes in "
                f"stage '{stage.init}'."
            )
            warn(Notice("left_out", text))


def _own_state(plugin: nn.Module, model: nn.Module) -> dict[str, Tensor]:
    """Return a plugin's saved tensors, without the model's, which it may have kept from `context.model`."""
    of_model = {*model.parameters(), *model.buffers()}
    state = plugin.state_dict(keep_vars=True)
    return {name: each for name, each in state.items() if isinstance(each, Tensor) and each not in of_model}


def _shapes(state: Mapping[str, Tensor]) -> dict[str, tuple[int, ...]]:
    return {name: tuple(tensor.shape) for name, tensor in state.items()}

"""Put a decoder's weights into a model for other channels, classes or lengths of trial.

No model says which of its axes are channels or classes. So the decoder's is built again with one thing
changed at a time, and the axes that change with it are that thing's.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from eegdg.config.options import with_defaults
from eegdg.config.registry import Spec
from eegdg.core.context import Shape
from eegdg.core.errors import UserError, listed
from eegdg.core.model import Model
from eegdg.method.init.channels import ChannelMap, map_channels
from eegdg.method.settings.init import Init
from eegdg.method.settings.optimizers import on_manifold
from eegdg.models.create import create_model
from eegdg.runtime.state import restore, snapshot

Sizes = Mapping[str, torch.Size]


@dataclass
class Transfer:
    """fates: `kept`, `mapped` or `new`, by tensor. remarks: on the channels, and why something is new."""

    fates: dict[str, str] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)


def transfer(init: Init, index: int, model: Model, spec: Spec, shape: Shape, n_domains: int) -> Transfer:
    """Load into `model`, which is `spec` built for `shape`, all that fits of the decoder's network."""
    theirs, network, domains = init.network(spec, index)
    before, old, state = init.decoder.pipeline.shapes[-1], snapshot(network), snapshot(model)
    with torch.random.fork_rng([]):
        base = _sizes(theirs, before, domains)
        if (ours := _sizes(spec, before, domains)) != base:
            raise _other_design(init, theirs, spec, ours, base)
        axes = _axes(theirs, base, before, shape, domains)
    result, cap, order = Transfer(), _cap(before, shape), _class_order(before, shape)
    manifold = {name for name, weight in model.named_parameters() if on_manifold(weight)}
    filters = {name for name, weight in model.named_parameters() if weight.squeeze().ndim > 1}
    for name, fresh in state.items():
        value, fate = old.get(name), "kept"
        for axis in axes["classes"].get(name, ()):
            if value is None or order is None or value.shape[axis] != len(order):
                value = None
            else:
                value = value.index_select(axis, order)
        for axis in axes["channels"].get(name, ()):
            alone = len(axes["channels"][name]) == 1 and name not in manifold
            if (
                value is None
                or cap is None
                or value.shape[axis] != before.size[0]
                or not (alone or cap.exact)
            ):
                value = None
            else:
                value = _on_new_cap(value, fresh, axis, cap, name in filters)
                fate = "kept" if cap.exact else "mapped"
        learnt_size = name in old and old[name].shape != base[name] and value is old[name]
        if value is None or not (value.shape == fresh.shape or learnt_size):
            value, fate = fresh, "new"
        state[name], result.fates[name] = value, fate
    restore(model, state)
    if axes["channels"] and cap is not None:
        result.remarks.append(f"Channels: {cap.account}.")
    causes = {
        "the channels cannot be matched": bool(axes["channels"]) and cap is None,
        "the classes differ": order is None,
        "the trials have another length": before.size[1:] != shape.size[1:],
        "the number of domains differs": domains != n_domains and model.takes_domain,
    }
    if "new" in result.fates.values() and any(causes.values()):
        result.remarks.append(f"Layers are new as {' and '.join(k for k, holds in causes.items() if holds)}.")
    return result


def _sizes(spec: Spec, shape: Shape, n_domains: int) -> Sizes:
    return {name: value.shape for name, value in create_model(spec, shape, n_domains).state_dict().items()}


def _axes(
    spec: Spec, base: Sizes, before: Shape, after: Shape, n_domains: int
) -> dict[str, dict[str, list[int]]]:
    """For channels and classes, where they differ: by tensor, the axes that follow their number."""
    probes: dict[str, list[Shape]] = {"channels": [], "classes": []}
    if (before.channels, before.size[0]) != (after.channels, after.size[0]):
        names = before.channels
        others = [(after.channels, after.size[0]), (names[:-1], before.size[0] - 1), ((), before.size[0] + 1)]
        probes["channels"] = [
            replace(before, channels=channels, size=(count, *before.size[1:]))
            for channels, count in others
            if count not in (0, before.size[0])
        ]
    if list(before.targets.items()) != list(after.targets.items()):
        more = {target: (*classes, "") for target, classes in before.targets.items()}
        probes["classes"] = [replace(before, targets=more)]
    found: dict[str, dict[str, list[int]]] = {"channels": {}, "classes": {}}
    for what, shapes in probes.items():
        for shape in shapes:
            with suppress(UserError, ValueError):  # a model may refuse some numbers of channels
                sizes = _sizes(spec, shape, n_domains)
                changed = {
                    name: [
                        i
                        for i, pair in enumerate(zip(size, sizes.get(name, size), strict=False))
                        if pair[0] != pair[1]
                    ]
                    for name, size in base.items()
                }
                found[what] = {name: axes for name, axes in changed.items() if axes}
                break
        else:
            if shapes:
                raise UserError(f"init cannot tell which weights of '{spec.name}' belong to its {what}.")
    return found


def _cap(before: Shape, after: Shape) -> ChannelMap | None:
    if not (before.channels and after.channels):
        return None
    cap = map_channels(before.channels, after.channels)
    return cap if cap.filters.any() else None


def _class_order(before: Shape, after: Shape) -> Tensor | None:
    """Where each new class was, if they are the same classes."""
    old, new = (
        [(t, name) for t, classes in each.targets.items() for name in classes] for each in (before, after)
    )
    return torch.tensor([old.index(each) for each in new]) if set(old) == set(new) else None


def _on_new_cap(value: Tensor, fresh: Tensor, axis: int, cap: ChannelMap, is_filter: bool) -> Tensor:
    matrix = cap.filters if is_filter else cap.values
    mapped = (value.movedim(axis, -1).double() @ matrix).to(value.dtype)
    if not is_filter and mapped.shape == fresh.movedim(axis, -1).shape:
        mapped = torch.where(matrix.any(0), mapped, fresh.movedim(axis, -1))
    return mapped.movedim(-1, axis).contiguous()


def _other_design(init: Init, theirs: Spec, spec: Spec, ours: Sizes, base: Sizes) -> UserError:
    mine, stored = with_defaults(spec), with_defaults(theirs)
    flags = [
        f"--model.{key}={'null' if value is None else value}"
        for key, value in stored.items()
        if mine.get(key) != value
    ]
    layers = [name for name in {**base, **ours} if base.get(name) != ours.get(name)]
    return UserError(
        f"{init.key}: the network in {init.source} is built otherwise than this run's, in "
        f"{listed(layers, 4)}. Use the config that trained it, or add {' '.join(flags)}."
    )

"""Put a decoder's weights into a model for other channels, targets or lengths of trial.

No model says which of its axes are channels or outputs. So the decoder's is built again with one thing
changed at a time, and the axes that change with it are that thing's.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from eegdg.config.options import with_defaults
from eegdg.config.registry import Spec
from eegdg.core.context import Shape
from eegdg.core.errors import UserError, listed
from eegdg.core.model import Model
from eegdg.core.targets.classes import Classes
from eegdg.core.targets.value import Value
from eegdg.method.init.channels import ChannelMap, map_channels
from eegdg.method.settings.init import Init
from eegdg.method.settings.optimizers import on_manifold
from eegdg.models.create import create_model
from eegdg.runtime.state import restore, snapshot

Sizes = Mapping[str, torch.Size]
#: Some axes of a model's tensors, by the tensor's name.
Axes = dict[str, list[int]]


@dataclass
class Transfer:
    """What became of a decoder's weights.

    fates: `kept`, `mapped` or `new`, by tensor.
    remarks: sentences on the channels, and on why something is new.
    """

    fates: dict[str, str] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)


def transfer(init: Init, index: int, model: Model, spec: Spec, shape: Shape, n_domains: int) -> Transfer:
    """Load into `model`, which is `spec` built for `shape`, all that fits of the decoder's network."""
    theirs, network, domains = init.network(spec, index)
    before, old, state = init.decoder.pipeline.shapes[-1], snapshot(network), snapshot(model)
    with torch.random.fork_rng([]):
        base = sizes_of(theirs, before, domains)
        if (ours := sizes_of(spec, before, domains)) != base:
            raise _other_design(init, theirs, spec, ours, base)
        channel_axes = channel_axes_of(theirs, base, before, shape, domains)
        output_axes = _output_axes(theirs, base, before, shape, domains)
    head = _for_new_targets({name: old[name] for name in output_axes}, output_axes, before, shape)
    result, cap = Transfer(), _cap(before, shape)
    manifold = {name for name, weight in model.named_parameters() if on_manifold(weight)}
    filters = {name for name, weight in model.named_parameters() if weight.squeeze().ndim > 1}
    filters |= {name for name in output_axes if old[name].ndim > 1}
    for name, fresh in state.items():
        value, fate = head.get(name) if name in output_axes else old.get(name), "kept"
        axes = channel_axes.get(name, [])
        if axes and name in getattr(model, "from_channel_names", ()):
            value, axes = fresh, []
        # A matrix over pairs of channels, or on a manifold, can only be put in another order.
        can_mix = len(axes) == 1 and name not in manifold
        for axis in axes:
            if (
                value is None
                or cap is None
                or value.shape[axis] != before.size[0]
                or not (can_mix or cap.exact)
            ):
                value = None
                break
            value = on_new_cap(value, fresh, axis, cap, name in filters)
            fate = "kept" if cap.exact else "mapped"
        has_learnt_size = name in old and old[name].shape != base[name] and value is old[name]
        if value is None or not (value.shape == fresh.shape or has_learnt_size):
            value, fate = fresh, "new"
        state[name], result.fates[name] = value, fate
    restore(model, state)
    if channel_axes and cap is not None:
        result.remarks.append(f"Channels: {cap.account}.")
    both_classify = before.has_classes and shape.has_classes
    causes = {
        "the channels cannot be matched": bool(channel_axes) and cap is None,
        "the classes differ" if both_classify else "the target differs": bool(output_axes) and not head,
        "the trials have another length": before.size[1:] != shape.size[1:],
        "the number of domains differs": domains != n_domains and model.takes_domain,
    }
    reasons = [cause for cause, holds in causes.items() if holds]
    if reasons and "new" in result.fates.values():
        result.remarks.append(f"Layers are new as {' and '.join(reasons)}.")
    return result


def sizes_of(spec: Spec, shape: Shape, n_domains: int) -> Sizes:
    return {name: value.shape for name, value in create_model(spec, shape, n_domains).state_dict().items()}


def channel_axes_of(spec: Spec, base: Sizes, before: Shape, after: Shape, n_domains: int) -> Axes:
    """Return the axes that follow the number of channels, or none if the channels are the same."""
    count = before.size[0]
    if (before.channels, count) == (after.channels, after.size[0]):
        return {}
    caps = [(after.channels, after.size[0]), (before.channels[:-1], count - 1), ((), count + 1)]
    probes = [
        replace(before, channels=channels, size=(size, *before.size[1:]))
        for channels, size in caps
        if size not in (0, count)
    ]
    return _changed_axes(spec, base, probes, n_domains, "channels")


def _output_axes(spec: Spec, base: Sizes, before: Shape, after: Shape, n_domains: int) -> Axes:
    """Return the axes that follow the number of outputs, or none if the targets are the same."""
    if list(before.targets.items()) == list(after.targets.items()):
        return {}
    wider = {name: Classes(map(str, range(target.width + 1))) for name, target in before.targets.items()}
    return _changed_axes(spec, base, [replace(before, targets=wider)], n_domains, "outputs")


def _changed_axes(spec: Spec, base: Sizes, probes: list[Shape], n_domains: int, what: str) -> Axes:
    """Return the axes whose size is not that in `base` when the model is built for a probe."""
    for probe in probes:
        try:
            sizes = sizes_of(spec, probe, n_domains)
        except ValueError:  # a model may refuse some numbers of channels
            continue
        changed: Axes = {}
        for name, size in base.items():
            for axis, (was, now) in enumerate(zip(size, sizes.get(name, size), strict=False)):
                if was != now:
                    changed.setdefault(name, []).append(axis)
        return changed
    raise UserError(f"init cannot tell which weights of '{spec.name}' belong to its {what}.")


def _for_new_targets(head: dict[str, Tensor], axes: Axes, before: Shape, after: Shape) -> dict[str, Tensor]:
    """Return those tensors of the last layer that can serve the new targets, changed so that they do."""
    old, new = next(iter(before.targets.values())), next(iter(after.targets.values()))
    if isinstance(old, Value) and isinstance(new, Value):
        return _rescaled(head, old, new) if old.name == new.name else {}
    order = _class_order(before, after)
    if order is None:
        return {}
    kept = {}
    for name, value in head.items():
        if all(value.shape[axis] == len(order) for axis in axes[name]):
            for axis in axes[name]:
                value = value.index_select(axis, order)
            kept[name] = value
    return kept


def _rescaled(head: dict[str, Tensor], old: Value, new: Value) -> dict[str, Tensor]:
    """Let a linear layer give the same value, in deviations from the new training trials' mean."""
    if len(head) != 2:
        return {}
    bias, weight = sorted(head, key=lambda name: head[name].ndim)
    if not head[bias].ndim == 1 < head[weight].ndim:
        return {}
    gain, shift = old.scale / new.scale, (old.mean - new.mean) / new.scale
    return {weight: gain * head[weight], bias: gain * head[bias] + shift}


def _cap(before: Shape, after: Shape) -> ChannelMap | None:
    if not (before.channels and after.channels):
        return None
    cap = map_channels(before.channels, after.channels)
    return cap if cap.filters.any() else None


def _class_order(before: Shape, after: Shape) -> Tensor | None:
    """Return where each new class was among the outputs, if they are the same classes."""
    old, new = _class_names(before), _class_names(after)
    if not old or set(old) != set(new):
        return None
    return torch.tensor([old.index(each) for each in new])


def _class_names(shape: Shape) -> list[tuple[str, str]]:
    names = []
    for key, target in shape.targets.items():
        if isinstance(target, Classes):
            names += [(key, name) for name in target]
    return names


def on_new_cap(value: Tensor, fresh: Tensor, axis: int, cap: ChannelMap, is_filter: bool) -> Tensor:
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

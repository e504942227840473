"""Put weights that were trained outside eegdg into a model, by their names and shapes."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import torch
from torch import Tensor

from eegdg.config.options import options_of
from eegdg.config.registry import Spec, resolve
from eegdg.core.context import Shape
from eegdg.core.errors import UserError, listed
from eegdg.core.model import Model
from eegdg.method.init.channels import map_channels
from eegdg.method.init.layers import shortest
from eegdg.method.init.transfer import Transfer, channel_axes_of, on_new_cap, sizes_of
from eegdg.method.settings.init import Init
from eegdg.models.create import create_model
from eegdg.runtime.state import restore, snapshot


def load_outside(
    init: Init, model: Model, spec: Spec, shape: Shape, n_domains: int, head: Collection[str]
) -> Transfer:
    """Load what fits of the file of `init`, and refuse a file that mostly does not.

    head: the parameters that turn features into outputs. They need not fit.
    """
    state, tensors = snapshot(model), init.tensors
    sources, prefix = _paired(tensors, state, getattr(model, "former_names", {}))
    live = model.state_dict(keep_vars=True)
    # safetensors stores a tensor that several layers share under one of its names.
    by_tensor = {id(live[name]): source for name, source in sources.items()}
    sources = {name: by_tensor[id(value)] for name, value in live.items() if id(value) in by_tensor} | sources
    result = Transfer(dict.fromkeys(state, "new"))
    if prefix:
        result.remarks.append(f"The file's weights are those under `{prefix.removesuffix('.')}`.")
    offered = {name: tensors[source] for name, source in sources.items()}
    for name, axis in getattr(model, "leading_rows", {}).items():
        if name in offered and offered[name].ndim == state[name].ndim:
            rows = min(offered[name].shape[axis], state[name].shape[axis])
            offered[name] = offered[name].narrow(axis, 0, rows)
    with torch.random.fork_rng([]):
        own = _made_from_channels(model, spec, shape, n_domains)
        offered |= {name: state[name] for name in own if name in offered}
        mapped = _on_this_cap(init, offered, state, model, spec, shape, n_domains, result.remarks)
    for name, value in (offered | mapped).items():
        if value.shape != state[name].shape:
            continue
        if value.isnan().any():
            raise UserError(f"{init.key}: in {init.source}, {sources[name]} holds NaN. Use other weights.")
        state[name], result.fates[name] = value.to(state[name].dtype), "mapped" if name in mapped else "kept"
    loaded = {name: source for name, source in sources.items() if result.fates[name] != "new"}
    _check_fit(init, model, spec, sources, loaded, head)
    restore(model, state)
    used = set(loaded.values())
    unused = shortest([source for source in tensors if source not in used], list(tensors))
    result.remarks.append(f"Unused in the file: {listed(unused) or 'nothing'}.")
    return result


def _splits(name: str) -> Iterator[tuple[str, str]]:
    """Yield each way to cut a dotted name into a prefix and a rest that still names a layer."""
    parts = name.split(".")
    for count in range(max(1, len(parts) - 1)):
        yield "".join(f"{part}." for part in parts[:count]), ".".join(parts[count:])


def _paired(
    theirs: Mapping[str, Tensor], ours: Mapping[str, Tensor], former_names: Mapping[str, str]
) -> tuple[dict[str, str], str]:
    """Return the file's name for each of our tensors that it has, and the prefix of those names.

    A file may hold the network within something else, as under `state_dict.model.`, or only a part of it.
    So one prefix is dropped on each side: the two under which the most names, and then shapes, agree.
    """
    by_rest: dict[str, list[str]] = {}
    for name in ours:
        for prefix, rest in _splits(name):
            by_rest.setdefault(rest, []).append(prefix)
    votes: Counter[tuple[str, str]] = Counter()
    for source, value in theirs.items():
        for their_prefix, rest in _splits(source):
            rest = former_names.get(rest, rest)
            for our_prefix in by_rest.get(rest, ()):
                votes[their_prefix, our_prefix] += 1 + (value.shape == ours[our_prefix + rest].shape)
    their_prefix, our_prefix = max(votes, key=votes.__getitem__, default=("", ""))
    sources = {}
    for source in theirs:
        rest = source.removeprefix(their_prefix)
        name = our_prefix + former_names.get(rest, rest)
        if source.startswith(their_prefix) and name in ours:
            sources[name] = source
    return sources, their_prefix


def _made_from_channels(model: Model, spec: Spec, shape: Shape, n_domains: int) -> list[str]:
    """Return the buffers that the model works out from its channels' names. The file's are another cap's."""
    weights = dict(model.named_parameters())
    statistics = ("running_mean", "running_var", "num_batches_tracked")
    buffers = [name for name in model.state_dict() if name not in weights and not name.endswith(statistics)]
    if not (buffers and shape.channels and "channels" in options_of(resolve("models", spec.name))):
        return []
    states = []
    for channels in (shape.channels, shape.channels[::-1]):
        torch.manual_seed(0)
        try:
            states.append(create_model(spec, replace(shape, channels=channels), n_domains).state_dict())
        except ValueError:  # the model takes its channels in one order only
            return []
    return [name for name in buffers if not torch.equal(states[0][name], states[1][name])]


def _on_this_cap(
    init: Init,
    offered: Mapping[str, Tensor],
    state: Mapping[str, Tensor],
    model: Model,
    spec: Spec,
    shape: Shape,
    n_domains: int,
    remarks: list[str],
) -> dict[str, Tensor]:
    """Return the weights with an axis of channels, carried to the data's, where the file names its own."""
    theirs = init.channels
    if not (theirs and shape.channels) or theirs == tuple(shape.channels):
        return {}
    cap = map_channels(theirs, shape.channels)
    before = replace(shape, channels=theirs, size=(len(theirs), *shape.size[1:]))
    if not cap.filters.any():
        return {}
    mapped = {}
    axes = channel_axes_of(spec, sizes_of(spec, shape, n_domains), shape, before, n_domains)
    for name, (axis, *others) in axes.items():
        value = offered.get(name)
        if value is None or others or value is state[name] or not value.is_floating_point():
            continue
        if value.ndim == state[name].ndim and value.shape[axis] == len(theirs):
            is_table = isinstance(model.get_submodule(name.rpartition(".")[0]), torch.nn.Embedding)
            is_filter = value.squeeze().ndim > 1 and not is_table
            mapped[name] = on_new_cap(value.float(), state[name], axis, cap, is_filter)
    if mapped:
        remarks.append(f"Channels: {cap.account}.".replace("the decoder's", "the file's"))
    return mapped


def _check_fit(
    init: Init,
    model: Model,
    spec: Spec,
    sources: Mapping[str, str],
    loaded: Mapping[str, str],
    head: Collection[str],
) -> None:
    """Refuse unless half of the model's parameters are loaded, and half of its or of the file's numbers.

    The head does not count, since it is new for new classes. The file's numbers do, since a file may hold
    a small network under a large layer that it lacks.
    """
    weights = dict(model.named_parameters())
    body = {name: weight for name, weight in weights.items() if name not in head} or weights
    fitting = [name for name in body if name in loaded]
    numbers = sum(body[name].numel() for name in fitting)
    of_head = {sources[name] for name in head if name in sources}
    in_file = sum(value.numel() for source, value in init.tensors.items() if source not in of_head)
    in_model = sum(weight.numel() for weight in body.values())
    if fitting and 2 * len(fitting) >= len(body) and 2 * numbers >= min(in_model, in_file):
        return
    reshaped, absent = [], []
    for name in body.keys() - loaded.keys():
        own = name.removeprefix("network.")
        if name in sources:
            there, here = tuple(init.tensors[sources[name]].shape), tuple(body[name].shape)
            reshaped.append(f"{own} is {there} in the file and {here} here")
        else:
            absent.append(own)
    causes = [listed(sorted(reshaped), 3)] if reshaped else []
    if absent:
        strangers = [source for source in init.tensors if source not in set(sources.values())]
        causes.append(f"the file lacks {listed(sorted(absent), 3)}")
        causes += [f"it has {listed(strangers, 3)}"] if strangers else []
    raise UserError(
        f"{init.key}: {init.source} mostly does not fit the model '{spec.name}'. Only {len(fitting)} of its "
        f"{len(body)} parameters before the last layer are found, with {numbers / in_model:.0%} of their "
        f"numbers: {'; '.join(causes)}. Use the model, options, data.channels, data.window and data.sfreq "
        "that the weights were trained with."
    )

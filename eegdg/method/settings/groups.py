"""The config key `optimizer.groups`: optimiser settings of their own for a plugin or for some layers."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import torch
from pydantic import PositiveFloat
from torch import nn

from eegdg.config.options import convert, validate
from eegdg.core.errors import UserError, unknown
from eegdg.method.settings.optimizers import Group, OptimizerSettings, TorchOptimizer

KEY = "optimizer.groups"
_EXAMPLE = "as in `optimizer: {groups: {losses.dann: {lr: 0.001}}}`"


def parse_groups(section: Any, optimizer: OptimizerSettings) -> dict[str, Group]:
    """Return the checked groups by the name of their part, such as `losses.dann` or `model.head`."""
    if section is None or section is False:
        return {}
    given: dict[str, dict[str, Any]] = {}
    for path, value in _leaves(section, KEY):
        if value is False and path in given:  # a flag turns off the group that a file gave
            del given[path]
            continue
        part, _, option = path.rpartition(".")
        if not part:
            raise UserError(f"{KEY}.{path} must give a part and its settings, {_EXAMPLE}.")
        given.setdefault(part, {})[option] = value
    return {part: _checked(options, optimizer, f"{KEY}.{part}") for part, options in given.items()}


def check_parts(groups: Collection[str], parts: Collection[str]) -> None:
    """Refuse a group that names none of a method's `parts`, which are `model` and its plugins' keys."""
    for name in groups:
        if not any(_overlap(name, part) for part in parts):
            raise unknown(f"part in {KEY}", name, parts)


def groups_of_weights(
    groups: Mapping[str, Group], parts: Mapping[str, nn.Module], stage: str
) -> dict[nn.Parameter, Group]:
    """Return the group of each weight that has one. A group within another adds to that one's settings.

    parts: the stage's model, and then its plugins, by config key. A group for another stage's is skipped.
    """
    if not groups:
        return {}
    of_model = set(parts["model"].parameters())
    weights = {}
    for key, part in parts.items():
        for name, weight in part.named_parameters(prefix=key, remove_duplicate=False):
            if key == "model" or weight not in of_model:
                weights[name] = weight
                # A plain module's layers also go by its own names, without its wrapper's.
                weights[name.replace("model.network.", "model.", 1)] = weight
    found: dict[nn.Parameter, Group] = {}
    for name in sorted(groups, key=len):
        chosen = [weight for path, weight in weights.items() if _is_within(path, name)]
        if not chosen and any(_overlap(name, key) for key in parts):
            layers = {".".join(path.split(".")[: name.count(".") + 1]) for path in weights}
            raise UserError(
                f"{KEY} names '{name}', which has no weights in stage '{stage}'. The parts with weights are "
                f"{', '.join(sorted(layers))}. A stage can have groups of its own: stages.{stage}.{KEY}."
            )
        for weight in chosen:
            found[weight] = {**found.get(weight, {}), **groups[name]}
    return found


def _leaves(section: Any, where: str) -> Iterator[tuple[str, Any]]:
    """Yield each value with its dotted path, since a flag nests the name that a file writes as one key."""
    if not isinstance(section, Mapping):
        raise UserError(f"{where} must map parts to their settings, {_EXAMPLE}, and is {section!r}.")
    for key, value in section.items():
        if isinstance(value, Mapping):
            for path, leaf in _leaves(value, where):
                yield f"{key}.{path}", leaf
        else:
            yield str(key), value


def _checked(options: Mapping[str, Any], optimizer: OptimizerSettings, where: str) -> Group:
    """Return a group's settings, converted and checked as the optimiser's own are."""
    if not isinstance(optimizer, TorchOptimizer):
        checked = validate(type(optimizer), options, where)
        replace(optimizer, **checked)
        if "decay_steps" in checked:
            raise UserError(f"{where} cannot have decay_steps. Give it a weight_decay, which holds as it is.")
        return checked
    known = optimizer.euclidean([nn.Parameter(torch.zeros(2, 2))]).defaults
    for name in options:
        if name not in known:
            raise unknown("key", f"{where}.{name}", [f"{where}.{each}" for each in known])
    checked = dict(options)
    if "lr" in checked:
        checked["lr"] = convert(PositiveFloat, checked["lr"], f"{where}.lr")
        if not optimizer.lr:
            raise UserError(f"{where}.lr needs optimizer.lr to be set too.")
    TorchOptimizer.checked(replace(optimizer.spec, options=optimizer.spec.options | checked, key=where))
    return checked


def _is_within(name: str, part: str) -> bool:
    return f"{name}.".startswith(f"{part}.")


def _overlap(first: str, second: str) -> bool:
    return _is_within(first, second) or _is_within(second, first)

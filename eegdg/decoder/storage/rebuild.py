"""From a decoder's description and tensors, which nobody vouches for, back to the parts of a decoder."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from eegdg.config.options import build
from eegdg.config.registry import GROUPS, Spec, entry_points, resolve
from eegdg.config.stored import model_options, present_name
from eegdg.core.arrays.signatures import hashes
from eegdg.core.context import Shape
from eegdg.core.errors import UserError
from eegdg.core.notices import Notice, warn
from eegdg.core.targets.classes import Classes
from eegdg.decoder.adapters import try_adapter
from eegdg.decoder.fine_tuning import Tuning
from eegdg.decoder.pipeline import Pipeline
from eegdg.decoder.provenance import UNKNOWN, Source
from eegdg.decoder.references import References
from eegdg.decoder.storage.schema import StoredDecoder, StoredPlugin
from eegdg.decoder.storage.size_limit import SizeLimit, TooLarge
from eegdg.models.create import create_model
from eegdg.recording.recipe import Recipe
from eegdg.runtime.source_hash import differs, source_hash
from eegdg.runtime.state import for_restoring, restore


class Refusal(UserError):
    """The decoder may be whole, but cannot be loaded here."""


def rebuild(stored: StoredDecoder, tensors: dict[str, Tensor], allow: Collection[str]) -> dict[str, Any]:
    """Return the arguments of `Decoder`. The caller's random numbers stay as they were."""
    steps = [_spec("preprocessors", entry, allow) for entry in stored.preprocess]
    specs = tuple(_spec("models", entry, allow) for entry in stored.models)
    adapters = tuple(_spec("adapters", entry, allow) for entry in stored.adapt)
    pipeline, models, limit = Pipeline(stored.input.shape()), [], SizeLimit(tensors)
    _check_input(pipeline.shapes[0], stored)
    pipeline.class_shares = stored.class_shares
    with torch.random.fork_rng([]), for_restoring():
        for spec, step in zip(steps, stored.preprocess, strict=True):
            _check_size(spec, pipeline.shapes[-1], limit, allow)
            pipeline.add(spec)
            pipeline.produces(step.output)
        restore(pipeline, _under("preprocess.", tensors))
        for index, (spec, entry) in enumerate(zip(specs, stored.models, strict=True)):
            _check_size(spec, pipeline.shapes[-1], limit, allow, entry.domains)
            model = create_model(spec, pipeline.shapes[-1], entry.domains)
            restore(model, _under(f"models.{index}.", tensors))
            models.append((model.eval(), entry.domains))
        for spec in adapters:
            _check_size(spec, pipeline.shapes[-1], limit, allow)
            try_adapter(spec, pipeline, models[0][0])
    return {
        "recipe": stored.recipe,
        "lookahead": stored.lookahead,
        "simulated": stored.simulated,
        "pipeline": pipeline,
        "specs": specs,
        "models": tuple(models),
        "adapters": adapters,
        "references": _references(stored, _under("references.", tensors), pipeline),
        "score": stored.score,
        "task": stored.task,
        "tuning": _tuning(stored, allow),
        "calibration": stored.calibration,
        "trained_on": _sources(stored),
        "init": tuple(stored.init),
        "expects": stored.expects,
        "cleaning": stored.cleaning,
    }


def _under(prefix: str, tensors: dict[str, Tensor]) -> dict[str, Tensor]:
    return {key.removeprefix(prefix): value for key, value in tensors.items() if key.startswith(prefix)}


def _spec(group: str, entry: StoredPlugin, allow: Collection[str]) -> Spec:
    """Find a plugin, and refuse one that is not installed or whose module the caller does not allow."""
    name = present_name(entry.name)
    module = name.partition(":")[0]
    if ":" in name and module not in allow:
        raise Refusal(
            f"This decoder's {GROUPS[group]} is {name!r}, and loading it would import {module!r}. "
            f"If you trust that module, pass --allow={module!r} (in Python, allow=[{module!r}])."
        )
    if ":" not in name and name not in entry_points(group):
        raise Refusal(
            f"This decoder needs the {GROUPS[group]} {name!r}, which is not installed. "
            f"It says that it came from the distribution {entry.distribution!r}."
        )
    try:
        plugin = resolve(group, name)
    except UserError as error:
        if module == "__main__":
            raise Refusal(
                f"This decoder's {GROUPS[group]} {name!r} was defined in a script or a notebook. Define or "
                "import it in this program too, or move it to a module and train again."
            ) from error
        raise Refusal(str(error)) from error
    if entry.code and name == entry.name and differs(entry.code, source_hash(plugin) or ""):
        text = f"The code of the {GROUPS[group]} {name!r} has changed since this decoder was saved."
        warn(Notice("plugin_changed", text, "If it now computes something else, restore it or train again."))
    options = model_options(name, entry.options) if group == "models" else entry.options
    return Spec(group, name, options, key=entry.key)


def _check_size(spec: Spec, shape: Shape, limit: SizeLimit, allow: Collection[str], domains: int = 0) -> None:
    """Refuse a plugin that would be far larger than the decoder's weights, unless the caller trusts it."""
    name = spec.name.partition(":")[0]
    if name in allow:
        return
    try:
        if spec.group == "models":
            limit.check(lambda: create_model(spec, shape, domains))
        else:
            limit.check(lambda: build(spec).setup(shape))
    except TooLarge:
        raise Refusal(
            f"The sizes that this decoder gives {spec.name} are far too large for its weights. If you trust "
            f"its source, pass --allow={name} (in Python, allow=[{name!r}])."
        ) from None


def _check_input(shape: Shape, stored: StoredDecoder) -> None:
    """Check that the recipe is the model's own, since it decides how much is made from a recording."""
    if len(shape.channels) not in (0, shape.size[0]):
        raise ValueError(f"input names {len(shape.channels)} channels, and its size is {list(shape.size)}")
    classes = {name: target for name, target in shape.targets.items() if isinstance(target, Classes)}
    if any(len(classes.get(name, ())) != len(shares) for name, shares in stored.class_shares.items()):
        raise ValueError("its class shares do not match its classes")
    if stored.cleaning and not all(0 <= channel < shape.size[0] for channel in stored.cleaning.watched):
        raise ValueError("its cleaning watches channels that it does not take")
    recipe = Recipe.from_json(stored.recipe)
    if not recipe.channels:
        return
    made = [len(recipe.channels)]
    if not recipe.features:
        made += [round(recipe.seconds * recipe.sfreq)] if recipe.sfreq and recipe.seconds else shape.size[1:]
    if made != list(shape.size):
        raise ValueError(f"its recipe makes trials of size {made}, and it takes {list(shape.size)}")
    if recipe.targets != classes or list(recipe.predicted) != list(shape.targets):
        raise ValueError("its recipe and its input name different targets")


def _tuning(stored: StoredDecoder, allow: Collection[str]) -> Tuning | None:
    if stored.tuning is None:
        return None
    transforms = [
        replace(_spec("transforms", entry, allow), optional=entry.optional)
        for entry in stored.tuning.transforms
    ]
    settings = stored.tuning.model_dump(exclude_unset=True)
    settings["transforms"] = tuple(transforms)
    return Tuning(**settings)


def _sources(stored: StoredDecoder) -> tuple[Source, ...]:
    if stored.trained_on is None:
        return (UNKNOWN,)
    for entry in stored.trained_on:
        hashes(entry.signature)  # raises if it is damaged
    return tuple(Source(**dict(entry)) for entry in stored.trained_on)


def _references(stored: StoredDecoder, tensors: dict[str, Tensor], pipeline: Pipeline) -> References:
    positions = {entry.step for entry in stored.references}
    if len(tensors) != len(stored.references) or not positions <= set(pipeline.aligners()):
        raise ValueError("its references do not match its weights and aligners")
    return {(entry.step, entry.of): tensors[str(i)] for i, entry in enumerate(stored.references)}

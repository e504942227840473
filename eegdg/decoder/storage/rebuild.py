"""From a decoder's description and tensors, which nobody vouches for, back to a TrainedDecoder."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import torch
from torch import Tensor

from eegdg.config.registry import GROUPS, Spec, entry_points, resolve
from eegdg.core.arrays.signatures import hashes
from eegdg.core.context import Shape
from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, Notify
from eegdg.core.targets.classes import Classes
from eegdg.decoder.pipeline import Pipeline
from eegdg.decoder.provenance import UNKNOWN, Source
from eegdg.decoder.references import References
from eegdg.decoder.storage.schema import Description, Plugin
from eegdg.decoder.storage.size_guard import SizeGuard, TooLarge, allowance
from eegdg.decoder.trained import TrainedDecoder
from eegdg.models.create import create_model
from eegdg.recording.recipe import Recipe
from eegdg.runtime.source_hash import differs, source_hash
from eegdg.runtime.state import restore


class Refusal(UserError):
    """The decoder may be whole, but cannot be loaded here."""


def rebuild(
    description: Description, tensors: dict[str, Tensor], allow: Collection[str], notify: Notify
) -> TrainedDecoder:
    def under(prefix: str) -> dict[str, Tensor]:
        return {key.removeprefix(prefix): value for key, value in tensors.items() if key.startswith(prefix)}

    steps = [(_spec("preprocessors", entry, allow, notify), entry.output) for entry in description.preprocess]
    adapters = tuple(_spec("adapters", entry, allow, notify) for entry in description.adapt)
    specs = tuple(_spec("models", entry, allow, notify) for entry in description.models)
    pipeline, models = Pipeline(description.input.shape()), []
    _check_input(pipeline.shapes[0], description)
    guarded = partial(_guarded, claimed=description.unsaved_bytes, allow=allow)
    pipeline.class_shares = description.class_shares
    with guarded([step for step, _ in steps], tensors):
        for step, output in steps:
            pipeline.add(step)
            pipeline.produces(output)
    restore(pipeline, under("preprocess."))
    for index, entry in enumerate(description.models):
        weights = under(f"models.{index}.")
        with guarded([specs[index]], weights):
            model = create_model(specs[index], pipeline.shapes[-1], entry.domains)
        restore(model, weights)
        models.append((model.eval(), entry.domains))
    trained = TrainedDecoder(
        recipe=description.recipe,
        lookahead=description.lookahead,
        simulated=description.simulated,
        pipeline=pipeline,
        specs=specs,
        models=tuple(models),
        adapters=adapters,
        references=_references(description, under("references."), pipeline),
        score=description.score,
        calibration=description.calibration,
        trained_on=_sources(description),
        init=tuple(description.init),
        expects=description.expects,
    )
    with guarded(adapters, tensors):
        for adapter in adapters:
            trained.traits(adapter)
    return trained


def _spec(group: str, entry: Plugin, allow: Collection[str], notify: Notify) -> Spec:
    name, module = entry.name, entry.name.partition(":")[0]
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
        raise Refusal(str(error)) from error
    if entry.code and differs(entry.code, source_hash(plugin) or ""):
        text = f"The code of the {GROUPS[group]} {name!r} has changed since this decoder was saved."
        notify(
            Notice("plugin_changed", text, "If it now computes something else, restore it or train again.")
        )
    return Spec(group, name, entry.options, key=entry.key)


@contextmanager
def _guarded(
    specs: Sequence[Spec], weights: dict[str, Tensor], claimed: int, allow: Collection[str]
) -> Iterator[None]:
    """Build plugins in proportion to their weights, and leave the caller's random numbers as they were."""
    untrusted = sorted({spec.name.partition(":")[0] for spec in specs}.difference(allow))
    guard = SizeGuard(sum(tensor.nbytes for tensor in weights.values()), allowance(claimed, not untrusted))
    try:
        with torch.random.fork_rng([]), guard:
            yield
    except TooLarge:
        text = f"The sizes that this decoder gives {listed(spec.name for spec in specs)} are far too large"
        if not untrusted:
            raise Refusal(f"{text} for this machine's memory.") from None
        raise Refusal(
            f"{text} for its weights. If you trust its source, pass "
            f"{' '.join(f'--allow={name}' for name in untrusted)} (in Python, allow={untrusted})."
        ) from None
    except UserError as error:
        if "pip install" in str(error):  # a model that comes with an extra
            raise Refusal(f"This decoder cannot be loaded here. {error}") from error
        raise


def _check_input(shape: Shape, description: Description) -> None:
    """The recipe decides how much is read and made from a recording, so it must be the model's own."""
    if len(shape.channels) not in (0, shape.size[0]):
        raise ValueError(f"input names {len(shape.channels)} channels, and its size is {list(shape.size)}")
    classes = {name: target for name, target in shape.targets.items() if isinstance(target, Classes)}
    if any(len(classes.get(name, ())) != len(shares) for name, shares in description.class_shares.items()):
        raise ValueError("its class shares do not match its classes")
    recipe = Recipe.from_json(description.recipe)
    if not recipe.channels:
        return
    times = (round(recipe.seconds * recipe.sfreq),) if recipe.sfreq and recipe.seconds else shape.size[1:]
    made = (len(recipe.channels), *(() if recipe.features else times))
    if made != shape.size:
        raise ValueError(f"its recipe makes trials of size {list(made)}, and it takes {list(shape.size)}")
    if recipe.targets != classes:
        raise ValueError("its recipe and its input name different classes")


def _sources(description: Description) -> tuple[Source, ...]:
    if description.trained_on is None:
        return (UNKNOWN,)
    for entry in description.trained_on:
        hashes(entry.signature)  # raises if it is damaged
    return tuple(Source(**dict(entry)) for entry in description.trained_on)


def _references(description: Description, tensors: dict[str, Tensor], pipeline: Pipeline) -> References:
    if len(tensors) != len(description.references) or any(
        entry.step not in pipeline.aligners() for entry in description.references
    ):
        raise ValueError("its references do not match its weights and aligners")
    return {(entry.step, entry.of): tensors[str(i)] for i, entry in enumerate(description.references)}

"""Which test-time adapters a decoder runs with."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from eegdg.config.options import build
from eegdg.config.registry import Spec
from eegdg.core.adapter import Adapter
from eegdg.core.errors import NotApplicable, UserError
from eegdg.core.model import Model
from eegdg.core.needs import Access
from eegdg.core.notices import Notice, warn
from eegdg.core.targets.classes import Classes
from eegdg.decoder.pipeline import Pipeline

if TYPE_CHECKING:
    from eegdg.decoder.decoder import Decoder

#: A name, several, or options by name. None is the decoder's own choice.
Choice = str | Sequence[str] | Mapping[str, Mapping[str, Any] | None] | None
#: What stands in for a reference that would need later trials.
RUNNING = Spec("adapters", "running_alignment", key="adapt.running_alignment")


def try_adapter(spec: Spec, pipeline: Pipeline, model: Model) -> Access:
    """Start an adapter on a copy of the model, and return its access. Raise `NotApplicable` if it fails."""
    adapter, shape = build(spec), pipeline.shapes[-1]
    if not isinstance(adapter, Adapter):
        raise UserError(f"{spec.key} must subclass eegdg.Adapter.")
    if adapter.aligns and not pipeline.aligners():
        raise NotApplicable("It keeps alignment references, and there is no alignment in `preprocess`.")
    if adapter.needs.signal and len(shape.size) < 2:
        raise NotApplicable("It needs signals, and the model's input is feature vectors.")
    for target in shape.targets.values():
        if adapter.needs.classes and not isinstance(target, Classes):
            raise NotApplicable(f"It needs classes, and the decoder predicts {target.description}.")
    adapter.setup(shape)
    adapter.start(deepcopy(model))
    return adapter.needs.access


def adapter_access(decoder: Decoder) -> dict[str, Access]:
    """Return how much of a recording each of the decoder's adapters reads, by config key."""
    return {spec.key: try_adapter(spec, decoder.pipeline, decoder.models[0][0]) for spec in decoder.adapters}


def with_adapters(decoder: Decoder, specs: Iterable[Spec]) -> Decoder:
    """Return the decoder with these adapters as its own. An optional one that does not fit is left out."""
    kept = []
    for spec in specs:
        try:
            try_adapter(spec, decoder.pipeline, decoder.models[0][0])
        except NotApplicable as reason:
            if not spec.optional:
                raise NotApplicable(f"{spec.key} does not fit this decoder. {reason}") from None
            warn(spec.steps_aside(reason))
        else:
            kept.append(spec)
    return replace(decoder, adapters=tuple(kept)).to(decoder.device)


def with_chosen_adapters(decoder: Decoder, choice: Choice) -> Decoder:
    """Return the decoder with the adapters of the argument `adapt`, as users write it."""
    if choice is None:
        return decoder
    chosen: list[tuple[Any, Any]] = [(choice, None)]
    if isinstance(choice, Mapping):
        chosen = list(choice.items())
    elif isinstance(choice, list | tuple):
        chosen = [(name, None) for name in choice]
    specs = []
    for name, options in chosen:
        if not isinstance(name, str) or not isinstance(options, Mapping | None):
            raise UserError(
                f"adapt cannot be {choice!r}. Give names, or options by name: {{tent: {{lr: 0.1}}}}."
            )
        if ":" not in name:
            name = name.replace("-", "_")
        spec = Spec("adapters", name, dict(options or {}), key=f"adapt.{name}")
        if spec not in specs:
            specs.append(spec)
    return with_adapters(decoder, specs)


def aligned_causally(decoder: Decoder) -> Decoder:
    """Return the decoder with a running reference, if an aligner has no calibrated one."""
    if not decoder.lacks_references or decoder.keeps_references:
        return decoder
    text = (
        "The decoder is not calibrated, so each window is aligned by the mean of those so far "
        "(running_alignment), and the first are the least reliable."
    )
    warn(Notice("not_calibrated", text, "`eegdg calibrate` fixes the reference."))
    return replace(decoder, adapters=(RUNNING, *decoder.adapters))

"""Which test-time adapters a decoder runs with."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from eegdg.config.registry import Spec
from eegdg.core.errors import NotApplicable, UserError
from eegdg.core.notices import Notice, Notify
from eegdg.decoder.placement import on_device
from eegdg.decoder.trained import TrainedDecoder

#: A name, several, or options by name. None is the decoder's own choice.
Choice = str | Sequence[str] | Mapping[str, Mapping[str, Any] | None] | None
#: What stands in for a reference that would need later trials.
RUNNING = Spec("adapters", "running_alignment", key="adapt.running_alignment")


def with_adapters(trained: TrainedDecoder, specs: Iterable[Spec], notify: Notify) -> TrainedDecoder:
    """The decoder with these adapters in place of its own. An optional one that does not fit is left out."""
    kept = []
    for spec in specs:
        try:
            trained.traits(spec)
        except NotApplicable as reason:
            if not spec.optional:
                raise NotApplicable(f"{spec.key} does not fit this decoder. {reason}") from None
            notify(spec.steps_aside(reason))
        else:
            kept.append(spec)
    return on_device(replace(trained, adapters=tuple(kept)), trained.device, notify)


def with_chosen_adapters(trained: TrainedDecoder, choice: Choice, notify: Notify) -> TrainedDecoder:
    """The same, for the argument `adapt` as users write it."""
    if choice is None:
        return trained
    names = choice if isinstance(choice, Mapping | list | tuple) else [choice]
    specs = []
    for name, options in names.items() if isinstance(names, Mapping) else ((each, None) for each in names):
        if not isinstance(name, str) or not isinstance(options, Mapping | None):
            raise UserError(
                f"adapt cannot be {choice!r}. Give names, or options by name: {{tent: {{lr: 0.1}}}}."
            )
        name = name if ":" in name else name.replace("-", "_")
        if (spec := Spec("adapters", name, dict(options or {}), key=f"adapt.{name}")) not in specs:
            specs.append(spec)
    return with_adapters(trained, specs, notify)


def aligned_causally(trained: TrainedDecoder, notify: Notify) -> TrainedDecoder:
    """The decoder, with a running reference if an aligner has no personal one."""
    lacking = any((position, ()) not in trained.references for position in trained.pipeline.aligners())
    if not lacking or trained.keeps_references:
        return trained
    notify(
        Notice(
            "not_calibrated",
            "The decoder is not calibrated, so each window is aligned by the mean of those so far "
            "(running_alignment), and the first are the least reliable.",
            "`eegdg calibrate` fixes the reference.",
        )
    )
    return replace(trained, adapters=(RUNNING, *trained.adapters))

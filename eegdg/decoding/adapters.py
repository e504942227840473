"""Which test-time adapters a decoder runs with."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

from eegdg.core.adapter import Adapter
from eegdg.core.errors import NotApplicable, UserError
from eegdg.core.options import build
from eegdg.core.registry import Spec
from eegdg.decoding.trained import TrainedDecoder

#: A name, several, or options by name. None is the decoder's own choice.
Choice = str | Sequence[str] | Mapping[str, Mapping[str, Any] | None] | None
#: What stands in for a reference that would need later trials.
RUNNING = Spec("adapters", "running_alignment", key="adapt.running_alignment")


def check_adapter(spec: Spec, parts: TrainedDecoder) -> None:
    """Raise `NotApplicable` unless the adapter can work in this decoder."""
    adapter, shape = build(spec), parts.pipeline.shapes[-1]
    if not isinstance(adapter, Adapter):
        raise UserError(f"{spec.key} must subclass eegdg.Adapter.")
    if adapter.aligns and not parts.pipeline.aligners():
        raise NotApplicable("It keeps alignment references, and there is no alignment in `preprocess`.")
    if adapter.needs.signal and len(shape.size) < 2:
        raise NotApplicable("It needs signals, and the model's input is feature vectors.")
    adapter.setup(shape)
    adapter.start(deepcopy(parts.models[0][0]))


def with_adapters(parts: TrainedDecoder, choice: Choice) -> TrainedDecoder:
    """`parts` with the chosen adapters in place of its own."""
    if choice is None:
        return parts
    names = choice if isinstance(choice, Mapping | list | tuple) else [choice]
    named = names if isinstance(names, Mapping) else dict.fromkeys(names)
    specs = []
    for name, options in named.items():
        if not isinstance(name, str) or not isinstance(options, Mapping | None):
            raise UserError(
                f"adapt cannot be {choice!r}. Give names, or options by name: {{tent: {{lr: 0.1}}}}."
            )
        name = name if ":" in name else name.replace("-", "_")
        specs.append(Spec("adapters", name, dict(options or {}), key=f"adapt.{name}"))
        try:
            check_adapter(specs[-1], parts)
        except NotApplicable as reason:
            raise NotApplicable(f"adapt.{name} does not fit this decoder. {reason}") from None
    return replace(parts, adapters=tuple(specs))


def keeps_references(parts: TrainedDecoder) -> bool:
    return any(build(spec).aligns for spec in parts.adapters)


def aligned_causally(parts: TrainedDecoder, note: Callable[[str], None]) -> TrainedDecoder:
    """`parts`, with a running reference if an aligner has no personal one."""
    lacking = any((position, ()) not in parts.references for position in parts.pipeline.aligners())
    if not lacking or keeps_references(parts):
        return parts
    note(
        "The decoder is not calibrated, so each window is aligned by the mean of those so far "
        "(running_alignment), and the first are the least reliable. `eegdg calibrate` fixes the reference."
    )
    return replace(parts, adapters=(RUNNING, *parts.adapters))

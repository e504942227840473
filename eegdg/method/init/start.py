"""Give a stage's new model what its `init` has for it."""

from dataclasses import replace

from eegdg.config.options import with_defaults
from eegdg.core.context import Shape
from eegdg.core.model import Model
from eegdg.method.init.depth import head_of
from eegdg.method.init.layers import Rates, account
from eegdg.method.init.outside import load_outside
from eegdg.method.init.transfer import Transfer, transfer
from eegdg.method.method import Stage
from eegdg.method.settings.init import RATE, RATE_IF_CHANGED, Init
from eegdg.runtime.state import restore, snapshot


def start_network(
    init: Init, stage: Stage, index: int, model: Model, shape: Shape, n_domains: int
) -> tuple[Rates, tuple[str, ...]]:
    """Load a network's weights, and return its layers' rates and an account of them.

    A network that continues an earlier stage has that stage's weights already. Which class each output of
    outside weights stands for is not known, so their head trains as a new one does, even where it fits.
    """
    head = head_of(model, shape) if stage.from_outside or init.new_head else set()
    fresh = snapshot(model) if init.new_head else {}
    if stage.init:
        moved = Transfer(dict.fromkeys(model.state_dict(), "kept"))
    elif stage.from_outside:
        moved = load_outside(init, model, stage.model, shape, n_domains, head)
    else:
        moved = transfer(init, index, model, stage.model, shape, n_domains)
    trains_as = moved.fates | dict.fromkeys(head, "new")
    if init.new_head:
        restore(model, model.state_dict() | {name: fresh[name] for name in head})
        moved.fates = trains_as
    if stage.init:
        return Rates.of(init, model, shape, trains_as, 1), ()
    changed = any(trains_as[name] != "kept" for name, _ in model.named_parameters())
    usual = RATE_IF_CHANGED if changed and stage.from_decoder and init.rate is None else RATE
    rates = Rates.of(init, model, shape, trains_as, usual)
    source = "the weights of `init`" if stage.from_outside else "the decoder of `init`"
    lines = [*account(model, moved.fates, rates, bool(stage.from_outside)), *moved.remarks]
    return rates, (f"{stage.model.name} starts from {source}. {' '.join(lines)}",)


def start_fitted(
    init: Init, stage: Stage, model: Model, shape: Shape, alike: bool
) -> tuple[bool, tuple[str, ...]]:
    """Keep a model with no gradient steps whole where it fits. Return whether it does, and an account.

    alike: whether the signal is filtered and preprocessed as it was for the decoder.
    """
    decoder, name = init.decoder, stage.model.name
    same_input = alike and replace(decoder.pipeline.shapes[-1], band=None) == replace(shape, band=None)
    reason = "none for these channels, trials and target"
    for spec, (stored, _) in zip(decoder.specs, decoder.models, strict=True):
        if spec.name != name or not same_input:
            continue
        theirs, ours = with_defaults(spec), with_defaults(stage.model)
        if theirs == ours:
            restore(model, stored.state_dict())
            return True, (f"{name} is kept from the decoder of `init` as it is, and is not fitted again.",)
        other = ", ".join(f"{key}={value}" for key, value in theirs.items() if value != ours.get(key))
        reason = f"one with other options. To keep that, give the model {other}"
    return False, (f"{name} is new: the decoder of `init` has {reason}.",)

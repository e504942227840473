"""Give a stage's new model what its `init` has for it."""

from dataclasses import replace

from eegdg.config.options import with_defaults
from eegdg.core.context import Shape
from eegdg.core.model import Model
from eegdg.method.init.layers import Rates, account
from eegdg.method.init.transfer import transfer
from eegdg.method.method import Stage
from eegdg.method.settings.init import RATE, Init
from eegdg.runtime.state import restore


def start_network(
    init: Init, stage: Stage, index: int, model: Model, shape: Shape, n_domains: int
) -> tuple[Rates, tuple[str, ...]]:
    """Load a network's weights, and return its layers' rates and an account of them.

    A network that continues an earlier stage has that stage's weights already.
    """
    if stage.init:
        return Rates.of(init, model, dict.fromkeys(model.state_dict(), "kept"), 1), ()
    moved = transfer(init, index, model, stage.model, shape, n_domains)
    rates = Rates.of(init, model, moved.fates, RATE)
    lines = [*account(model, moved.fates, rates), *moved.remarks]
    return rates, (f"{stage.model.name} starts from the decoder of `init`. {' '.join(lines)}",)


def start_fitted(
    init: Init, stage: Stage, model: Model, shape: Shape, alike: bool
) -> tuple[bool, tuple[str, ...]]:
    """Keep a model with no gradient steps whole where it fits. Return whether it does, and an account.

    alike: whether the signal is filtered and preprocessed as it was for the decoder.
    """
    decoder, name = init.decoder, stage.model.name
    same_input = alike and replace(decoder.pipeline.shapes[-1], band=None) == replace(shape, band=None)
    for spec, (stored, _) in zip(decoder.specs, decoder.models, strict=True):
        if spec.name == name and with_defaults(spec) == with_defaults(stage.model) and same_input:
            restore(model, stored.state_dict())
            return True, (f"{name} is kept from the decoder of `init` as it is, and is not fitted again.",)
    return False, (f"{name} is new: the decoder of `init` has none for these channels, trials and target.",)

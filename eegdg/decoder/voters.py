"""Class probabilities for the trials of one recording, with any test-time adapters."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import partial
from itertools import chain

import torch
from torch import Tensor, nn

from eegdg.config.options import build
from eegdg.config.registry import Spec
from eegdg.core.adapter import Adapter
from eegdg.core.context import Shape
from eegdg.core.errors import NotApplicable
from eegdg.core.model import Model
from eegdg.decoder.pipeline import CHUNK

CPU = torch.device("cpu")


def device_of(module: nn.Module) -> torch.device:
    return next((tensor.device for tensor in chain(module.parameters(), module.buffers())), CPU)


class Scorer:
    """Scores the preprocessed trials of one recording, in order. It holds the adapters' state.

    Trials come and probabilities go on the CPU. Each model runs where its weights are, with its adapters.
    An adapter must fit the `leading` model; another model that it does not fit votes unadapted.
    """

    def __init__(
        self, models: Sequence[Model], adapters: Sequence[Spec], shape: Shape, *, leading: bool = True
    ) -> None:
        self._shape = shape
        self._voters: list[tuple[Callable[[Tensor], Tensor], torch.device]] = []
        levels = {model.needs.access for model in models}
        #: The adapter that keeps the alignment references, if one does.
        self.aligning: Adapter | None = None
        #: The models and adapters that it calls.
        self.modules: list[nn.Module] = []
        for original in models:
            model, device = deepcopy(original) if adapters else original, device_of(original)
            self.modules.append(model)
            logits: Callable[[Tensor], Tensor] = partial(_logits, model)
            for spec in adapters:
                adapter: Adapter = build(spec)
                adapter.setup(shape)
                if not adapter.aligns:  # references stay on the CPU, with the preprocessors
                    adapter.to(device)
                try:
                    adapter.start(model)
                except NotApplicable:
                    if leading and original is models[0]:
                        raise
                    continue
                self.modules.append(adapter)
                logits = partial(adapter, score=logits)
                if adapter.aligns:
                    self.aligning = adapter
                else:
                    levels.add(adapter.needs.access)
            self._voters.append((logits, device))
        self._at_once = None if "transductive" in levels else 1 if "causal" in levels else CHUNK

    @torch.no_grad()
    def __call__(self, x: Tensor) -> Tensor:
        """Probabilities, (trial, class), averaged over independently trained models."""
        return torch.cat([self.together(chunk) for chunk in x.split(self._at_once or len(x))])

    def together(self, x: Tensor) -> Tensor:
        """The same, with all of `x` in one call to each model."""
        each = [
            self._decode(logits(x) if device == CPU else logits(x.to(device)).cpu())
            for logits, device in self._voters
        ]
        return each[0] if len(each) == 1 else torch.stack(each).mean(0)

    def _decode(self, outputs: Tensor) -> Tensor:
        parts = zip(
            self._shape.targets.values(), outputs.double().split(self._shape.class_counts, -1), strict=True
        )
        return torch.cat([target.decode(part) for target, part in parts], -1)


def _logits(model: Model, x: Tensor) -> Tensor:
    return model(x).logits

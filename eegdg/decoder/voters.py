"""A decoder's models at work on one recording, with the state of their test-time adapters."""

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
    """Return the device of a module's weights. One without weights is on the CPU."""
    return next((tensor.device for tensor in chain(module.parameters(), module.buffers())), CPU)


class Voters:
    """Answers the preprocessed trials of one recording, in order, with the mean of the models' answers.

    An answer is a trial's class probabilities, or its value. Trials come and answers go on the CPU, and each
    model runs where its weights are. An adapter must fit the `leading` model; another model that it does not
    fit votes unadapted.
    """

    def __init__(
        self, models: Sequence[Model], adapters: Sequence[Spec], shape: Shape, *, leading: bool = True
    ) -> None:
        self._shape = shape
        self._voters: list[tuple[Callable[[Tensor], Tensor], torch.device]] = []
        levels = {model.needs.access for model in models}
        #: The adapter that keeps the alignment references, if one does.
        self.aligning: Adapter | None = None
        self._vote: Callable[[Tensor], Tensor] = partial(torch.mean, dim=0)
        #: The models and adapters that it calls.
        self.modules: list[nn.Module] = []
        for original in models:
            device = device_of(original)
            model = deepcopy(original) if adapters else original
            self.modules.append(model)
            outputs: Callable[[Tensor], Tensor] = partial(_outputs, model)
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
                outputs = partial(adapter, score=outputs)
                if original is models[0] and type(adapter).vote is not Adapter.vote:
                    self._vote = adapter.vote
                if adapter.aligns:
                    self.aligning = adapter
                else:
                    levels.add(adapter.needs.access)
            self._voters.append((outputs, device))
        self._whole_session = "transductive" in levels
        self._at_once = 1 if "causal" in levels else CHUNK

    @torch.no_grad()
    def __call__(self, x: Tensor) -> Tensor:
        """Return the answers, (trial, output), taking as many trials at once as the adapters allow."""
        if self._whole_session:
            return self.together(x)
        return torch.cat([self.together(chunk) for chunk in x.split(self._at_once)])

    def together(self, x: Tensor) -> Tensor:
        """Return the answers from one call to each model."""
        each = []
        for outputs, device in self._voters:
            each.append(self._decode(outputs(x) if device == CPU else outputs(x.to(device)).cpu()))
        return each[0] if len(each) == 1 else self._vote(torch.stack(each))

    def _decode(self, outputs: Tensor) -> Tensor:
        parts = outputs.double().split(self._shape.class_counts, -1)
        targets = self._shape.targets.values()
        return torch.cat([target.decode(part) for target, part in zip(targets, parts, strict=True)], -1)


def _outputs(model: Model, x: Tensor) -> Tensor:
    return model(x).logits

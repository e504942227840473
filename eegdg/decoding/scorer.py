"""Class probabilities for the trials of one recording, with any test-time adapters."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import partial

import torch
from torch import Tensor, nn

from eegdg.core.adapter import Adapter
from eegdg.core.context import Shape
from eegdg.core.errors import NotApplicable
from eegdg.core.model import Model
from eegdg.core.options import build
from eegdg.core.preprocessor import Aligner
from eegdg.core.registry import Spec
from eegdg.decoding.pipeline import CHUNK, Pipeline
from eegdg.decoding.references import Group, References, look_up


class Scorer:
    """Scores the preprocessed trials of one recording, in order. It holds the adapters' state."""

    def __init__(self, models: Sequence[Model], adapters: Sequence[Spec], shape: Shape) -> None:
        self._shape = shape
        self._chains: list[Callable[[Tensor], Tensor]] = []
        levels = {model.needs.access for model in models}
        #: The adapter that keeps the alignment references, if one does.
        self.aligning: Adapter | None = None
        #: The models and adapters that it calls.
        self.modules: list[nn.Module] = []
        for original in models:
            model = deepcopy(original) if adapters else original
            self.modules.append(model)
            chain: Callable[[Tensor], Tensor] = partial(_logits, model)
            for spec in adapters:
                adapter: Adapter = build(spec)
                adapter.setup(shape)
                try:
                    adapter.start(model)
                except NotApplicable:
                    if original is models[0]:
                        raise
                    continue  # a second kind of model, which votes unadapted
                self.modules.append(adapter)
                chain = partial(adapter, score=chain)
                if adapter.aligns:
                    self.aligning = adapter
                else:
                    levels.add(adapter.needs.access)
            self._chains.append(chain)
        self._at_once = None if "transductive" in levels else 1 if "causal" in levels else CHUNK

    @torch.no_grad()
    def __call__(self, x: Tensor) -> Tensor:
        """Probabilities, (trial, class), averaged over independently trained models."""
        return torch.cat([self.together(part) for part in x.split(self._at_once or len(x))])

    def together(self, x: Tensor) -> Tensor:
        """The same, with all of `x` in one call to each model."""
        each = [self._softmax(chain(x)) for chain in self._chains]
        return each[0] if len(each) == 1 else torch.stack(each).mean(0)

    @torch.no_grad()
    def preprocess(self, pipeline: Pipeline, x: Tensor, known: References, group: Group) -> Tensor:
        """Preprocess the next trial, (1, channel, time), with the references that `aligning` keeps, or
        else with those that are `known`."""
        for position, step in enumerate(pipeline.steps):
            if isinstance(step, Aligner):
                reference = look_up(known, position, group)
                if self.aligning is not None:
                    reference = self.aligning.reference(step, x, reference)
                assert reference is not None
                x = step.align(x, reference)
            else:
                x = step(x)
        return x

    def _softmax(self, logits: Tensor) -> Tensor:
        return torch.cat(
            [part.softmax(-1) for part in logits.double().split(self._shape.class_counts, -1)], -1
        )


def _logits(model: Model, x: Tensor) -> Tensor:
    return model(x).logits

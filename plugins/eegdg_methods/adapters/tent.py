"""Test-time entropy minimisation, one trial at a time."""

from collections.abc import Callable

import torch
from pydantic import PositiveFloat
from torch import Tensor, nn

from eegdg import Adapter, Model, Needs, NotApplicable, Shape
from eegdg_methods.shared.option_types import Share

NORMS = (nn.BatchNorm1d, nn.BatchNorm2d, nn.BatchNorm3d, nn.LayerNorm, nn.GroupNorm)
#: How fast the record of recently predicted classes moves.
RECENT = 0.1


def entropy(logits: Tensor) -> Tensor:
    return -(logits.softmax(-1) * logits.log_softmax(-1)).sum(-1)


class Tent(Adapter):
    """After scoring a trial, step the norms' scales and shifts down its entropy (Wang et al., 2021).

    The paper takes statistics from large batches. Here they stay as trained, unless `adabn` moves them.
    Entropy alone is least when every trial gets one class, and `anchor` and `balance` prevent that.

    The entropy is `-sum_c p_c log p_c`. Wang et al., arXiv:2006.10726.

    lr: of plain gradient descent. At 0.01 an EEGNet drifts towards one class.
    anchor: the share of the way back to the trained weights that each step goes.
    balance: weigh a trial by how rarely its class was predicted of late.
    """

    needs = Needs(access="causal", classes=True)

    def __init__(self, lr: PositiveFloat = 0.0001, anchor: Share = 0.05, balance: bool = True) -> None:
        super().__init__()
        self.lr, self.anchor, self.balance = lr, anchor, balance
        self._weights: list[Tensor] = []
        self._trained: list[Tensor] = []
        self._recent: list[Tensor] = []

    def setup(self, shape: Shape) -> None:
        self._recent = [torch.full((count,), 1 / count) for count in shape.class_counts]

    def start(self, model: Model) -> None:
        model.requires_grad_(False)
        norms = [module for module in model.modules() if isinstance(module, NORMS)]
        self._weights = [weight.requires_grad_() for norm in norms for weight in norm.parameters(False)]
        self._trained = [weight.detach().clone() for weight in self._weights]
        if not self._weights:
            raise NotApplicable(
                "It adapts the scales of batch, layer or group norms, and this model has none."
            )

    def forward(self, x: Tensor, score: Callable[[Tensor], Tensor]) -> Tensor:
        with torch.enable_grad():
            logits = score(x)
            if not logits.isfinite().all():
                return logits.detach()
            parts = logits.split([len(recent) for recent in self._recent], -1)
            losses = [entropy(part) * self._rarity(part, target) for target, part in enumerate(parts)]
            gradients = torch.autograd.grad(torch.stack(losses).mean(), self._weights, materialize_grads=True)
        with torch.no_grad():
            for weight, trained, gradient in zip(self._weights, self._trained, gradients, strict=True):
                weight.sub_(gradient.nan_to_num(0, 0, 0), alpha=self.lr).lerp_(trained, self.anchor)
        return logits.detach()

    @torch.no_grad()
    def _rarity(self, logits: Tensor, target: int) -> Tensor | float:
        """Per trial: 1 while the classes are predicted equally often, and 0 for the only one that is."""
        if not self.balance:
            return 1.0
        count = logits.shape[-1]
        chosen = nn.functional.one_hot(logits.argmax(-1), count).to(logits)
        recent = self._recent[target].to(logits)
        self._recent[target] = recent.lerp(chosen.mean(0), RECENT)
        return (1 - chosen @ recent) * count / (count - 1)

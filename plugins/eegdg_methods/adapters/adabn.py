"""Adaptive batch normalisation, one trial at a time."""

from typing import Any

import torch
from pydantic import NonNegativeFloat, PositiveInt
from torch import Tensor, nn

from eegdg import Adapter, Model, NotApplicable
from eegdg_methods.shared.option_types import Share

BATCH_NORMS = (nn.BatchNorm1d, nn.BatchNorm2d, nn.BatchNorm3d)
#: A mean and a variance per feature map.
Moments = tuple[Tensor, Tensor]


def pooled(first: Moments, second: Moments, share: float) -> Moments:
    """The moments of a mixture in which `second` has the weight `share`."""
    between = share * (1 - share) * (second[0] - first[0]).square()
    return first[0].lerp(second[0], share), first[1].lerp(second[1], share) + between


class AdaBN(Adapter):
    """Move each batch norm's statistics towards those of the trials so far (Li et al., 2018).

    After `n` trials the new recording has the weight `min(n / (n + prior), limit)`, and the training
    data the rest (Schneider et al., 2020). The published method is `prior: 0, limit: 1`, which
    normalises a block of one class away. A norm that its model folds into a convolution stays as it
    is; in `eegnet` that is the first, whose effect the second undoes.

    Li et al., arXiv:1603.04779.

    prior: how many trials the training statistics count as.
    limit: the largest weight of the new recording.
    memory: about how many of the latest trials count. Null forgets nothing.
    """

    def __init__(
        self, prior: NonNegativeFloat = 32, limit: Share = 0.2, memory: PositiveInt | None = None
    ) -> None:
        super().__init__()
        self.prior, self.limit, self.memory = prior, limit, memory
        self._trained: dict[nn.Module, Moments] = {}
        self._seen: dict[nn.Module, tuple[Moments, int]] = {}

    def start(self, model: Model) -> None:
        for norm in model.modules():
            if isinstance(norm, BATCH_NORMS) and not (norm.running_mean is None or norm.running_var is None):
                self._trained[norm] = norm.running_mean, norm.running_var
                norm.register_forward_pre_hook(self._update)
        if not self._trained:
            raise NotApplicable("It adapts batch norms, and this model has none.")

    @torch.no_grad()
    def _update(self, norm: nn.Module, inputs: tuple[Any, ...]) -> None:
        x = inputs[0]
        variance, mean = torch.var_mean(x, (0, *range(2, x.ndim)), correction=0)
        if not variance.isfinite().all():
            return
        moments, count = self._seen.get(norm, ((mean, variance), 0))
        count += 1
        moments = pooled(moments, (mean, variance), 1 / min(count, self.memory or count))
        self._seen[norm] = moments, count
        share = min(count / (count + self.prior), self.limit)
        norm.running_mean, norm.running_var = pooled(self._trained[norm], moments, share)

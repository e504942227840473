"""MixStyle (Zhou et al., 2021)."""

import torch
from pydantic import PositiveFloat
from torch import Tensor

from eegdg import Needs, TapTransform
from eegdg_methods.shared.draws import draw_beta
from eegdg_methods.shared.option_types import Share


def mix_style(hidden: Tensor, partners: Tensor, own: Tensor) -> Tensor:
    """Give each map of `hidden` (trial, map, time) a blend of its own and its partner's mean and deviation.

    `own` (trial,) is the share of its own. The statistics are over time and carry no gradient.
    """
    variance, mean = torch.var_mean(hidden.detach().float(), -1, correction=0, keepdim=True)
    deviation, own = (variance + 1e-6).sqrt(), own[:, None, None]
    scale = deviation[partners].lerp(deviation, own) / deviation
    return (hidden * scale + (mean[partners].lerp(mean, own) - mean * scale)).to(hidden.dtype)


class MixStyle(TapTransform):
    """Inside the network, blend each feature map's mean and deviation with those of another trial.

    `s' (h - m) / s + m'`, with `m' = l m + (1 - l) m_j`, and `s'` likewise.
    Zhou et al., 2021, arXiv:2104.02008.

    alpha: each trial's own share is drawn from Beta(alpha, alpha).
    probability: the chance that a batch is mixed.
    tap: where in the model; by default its last tap.
    """

    needs = Needs(signal=True)

    def __init__(self, alpha: PositiveFloat = 0.1, probability: Share = 0.5, tap: str | None = None) -> None:
        super().__init__()
        self.alpha, self.probability, self.tap = alpha, probability, tap

    def forward(self, hidden: Tensor) -> Tensor:
        count, device = len(hidden), hidden.device
        mixed = torch.rand((), device=device) < self.probability
        own = torch.where(mixed, draw_beta(self.alpha, (count,), device), 1.0)
        return mix_style(hidden, torch.rand(count, device=device).argsort(), own)

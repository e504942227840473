"""Minimum class confusion (Jin et al., 2020)."""

import torch
from pydantic import PositiveFloat
from torch import Tensor

from eegdg import LossTerm, Needs, Step
from eegdg_methods.shared.members import member_logits


def class_confusion(logits: Tensor, temperature: float) -> Tensor:
    """The mean off-diagonal mass of the rows of `P' W P`, each scaled to sum to 1.

    `logits` is (..., trial, class) and `P = softmax(logits / temperature)`. `W` weighs a trial by
    `1 + exp(-entropy)`, without gradient, so that sure predictions count more.
    """
    log_p = (logits.float() / temperature).log_softmax(-1)
    p = log_p.exp()
    weighted = p * (1 + (p * log_p).sum(-1, keepdim=True).exp()).detach()
    # A row of P' W P sums to the column sum of W P, so the matrix need not be formed.
    kept = (weighted * p).sum(-2) / weighted.sum(-2).clamp(min=torch.finfo(p.dtype).eps)
    return 1 - kept.mean(-1)


class MCC(LossTerm):
    """Make predictions on the unlabelled test trials confuse the classes less.

    The mean off-diagonal mass of the rows of `P' W P`, each scaled to sum to 1. P holds the class
    probabilities, and W weighs a trial by `1 + exp(-entropy)`. Jin et al., 2020, arXiv:1912.03699.

    temperature: softens the predictions first.
    """

    needs = Needs(views=("target",), access="transductive", classes=True)

    def __init__(self, temperature: PositiveFloat = 2.5) -> None:
        super().__init__()
        self.temperature = temperature

    def forward(self, step: Step) -> Tensor:
        logits = member_logits(step.view("target").outputs).transpose(0, 1)
        return torch.stack([class_confusion(part, self.temperature) for part in step.by_target(logits)]).sum()

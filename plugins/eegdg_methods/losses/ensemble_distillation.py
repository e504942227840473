"""The intra-ensemble distillation of Zoumpourlis and Patras (2024)."""

import torch
from torch import Tensor

from eegdg import Context, LossTerm, Needs, Step
from eegdg_methods.shared.subject_groups import ownership


def peers_mean(logits: Tensor) -> Tensor:
    """Return each member's peers' mean of `logits` (trial, member, output), with no gradient."""
    fixed = logits.detach()
    return (fixed.sum(1, keepdim=True) - fixed) / (logits.shape[1] - 1)


def peer_cross_entropy(logits: Tensor) -> Tensor:
    """Return `CE(z_k, softmax(mean of z_j over j != k))`, from (trial, member, class) to (trial, member)."""
    return -(peers_mean(logits).softmax(-1) * logits.log_softmax(-1)).sum(-1)


def peer_squared_error(outputs: Tensor) -> Tensor:
    """Return `(z_k - mean of z_j over j != k)^2`, from (trial, member, 1) to (trial, member)."""
    return (outputs - peers_mean(outputs)).square().sum(-1)


class EnsembleDistillation(LossTerm):
    """Each member learns more and more from the others' predictions, on the subjects it does not own.

    `progress * sum_k mean_batch(1(g != k) CE(z_k, t_k))`. Made-up trials are masked, as owned ones are.
    For a value, the squared error takes the place of the cross-entropy.

    Zoumpourlis and Patras, 2024, arXiv:2211.11460.
    """

    needs = Needs(members=2)
    ownership: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("ownership", torch.empty(0), persistent=False)

    def setup(self, context: Context) -> None:
        self.ownership = ownership(context)

    def forward(self, step: Step) -> Tensor:
        assert step.outputs.member_logits is not None
        peer_loss = peer_cross_entropy if step.has_classes else peer_squared_error
        losses = sum(map(peer_loss, step.by_target(step.outputs.member_logits)))
        foreign = self.ownership[step.batch.subject] == 0
        return step.progress * (foreign * losses).mean(0).sum()

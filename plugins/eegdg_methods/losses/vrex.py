"""Variance risk extrapolation (Krueger et al., 2021)."""

from pydantic import NonNegativeFloat, NonNegativeInt
from torch import Tensor

from eegdg import LossTerm, Needs, Step
from eegdg_methods.shared.domain_blocks import domain_means
from eegdg_methods.shared.members import member_logits


class VREx(LossTerm):
    """Penalise the variance of the source domains' mean task losses.

    This is the penalty `w var_e(L_e)` alone, with the population variance; the task loss supplies the mean.

    Krueger et al., 2021, arXiv:2003.00688.

    penalty: `w` after the warm-up.
    warmup: the number of steps with `w = 1`. The optimiser is reset when they end.
    """

    needs = Needs(domains=2)

    def __init__(self, penalty: NonNegativeFloat = 1.0, warmup: NonNegativeInt = 500) -> None:
        super().__init__()
        self.penalty, self.warmup = penalty, warmup

    def forward(self, step: Step) -> Tensor:
        if step.index == self.warmup > 0:
            step.reset_optimizer()
        risks = domain_means(step.task_loss(member_logits(step.outputs)), step.batch.blocks)
        penalty = self.penalty if step.index >= self.warmup else 1.0
        return penalty * risks.var(0, correction=0).sum()

"""MACNet's adversarial loss on real trials (Asgarian, 2023)."""

from pydantic import NonNegativeFloat
from torch import Tensor

from eegdg import Context, LossTerm, Needs, Step
from eegdg_methods.shared.adversary import domain_bce, shared_adversary
from eegdg_methods.shared.domain_blocks import n_real
from eegdg_methods.shared.members import member_features


class DomainAdversarial(LossTerm):
    """Hide from a small classifier whether features come from the source or the unlabelled target.

    `BCE(D(h_s), 0) + BCE(D(h_t), 1)`. `domain_mixup` uses the same D, so these options govern it too.

    Asgarian, 2023.

    strength: scales the reversed gradient.
    ramp: raise it from 0 as `2 / (1 + exp(-10 progress)) - 1`.
    """

    needs = Needs(views=("target",), access="transductive")

    def __init__(self, strength: NonNegativeFloat = 1.0, ramp: bool = False) -> None:
        super().__init__()
        self.strength, self.ramp = strength, ramp

    def setup(self, context: Context) -> None:
        self.adversary = shared_adversary(context)
        self.adversary.strength, self.adversary.ramp = self.strength, self.ramp

    def forward(self, step: Step) -> Tensor:
        source = self.adversary(member_features(step.outputs)[: n_real(step.batch)], step.progress)
        target = self.adversary(member_features(step.view("target").outputs), step.progress)
        return domain_bce(source, 0.0) + domain_bce(target, 1.0)

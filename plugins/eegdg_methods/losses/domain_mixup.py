"""MACNet's adversarial loss on mixtures of source and target (Asgarian, 2023)."""

from torch import Tensor

from eegdg import Context, LossTerm, Needs, Step
from eegdg_methods.shared.adversary import domain_bce, shared_adversary
from eegdg_methods.shared.domain_blocks import n_real
from eegdg_methods.shared.members import member_features


class DomainMixup(LossTerm):
    """Hide from the domain classifier how much of a source-target mixture is target.

    `BCE(D(h_1), 1 - l) + BCE(D(h_2), 1 - l)`. `h_1` encodes the transform `signal_mixture`'s blends, and
    `h_2 = l h_s + (1 - l) h_t` has the same `l`. D is shared with `domain_adversarial`.

    Asgarian, 2023.

    embedding: whether to use `h_2`.
    """

    needs = Needs(views=("target", "mixed"), access="transductive")

    def __init__(self, embedding: bool = True) -> None:
        super().__init__()
        self.embedding = embedding

    def setup(self, context: Context) -> None:
        self.adversary = shared_adversary(context)

    def forward(self, step: Step) -> Tensor:
        mixed = step.view("mixed")
        share = mixed.batch.extras["source_share"][:, None, None]
        loss = domain_bce(self.adversary(member_features(mixed.outputs), step.progress), 1 - share)
        if not self.embedding:
            return loss
        share = share[: n_real(step.batch)]
        source = member_features(step.outputs)[: len(share)]
        target = member_features(step.view("target").outputs)[: len(share)]
        blend = share * source + (1 - share) * target
        return loss + domain_bce(self.adversary(blend, step.progress), 1 - share)

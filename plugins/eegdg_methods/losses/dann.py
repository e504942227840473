"""Domain-adversarial training (Ganin et al., 2016)."""

from typing import Literal

import torch
from pydantic import NonNegativeFloat, PositiveInt
from torch import Tensor

from eegdg import Context, LossTerm, Needs, Step
from eegdg_methods.shared.adversary import Adversary
from eegdg_methods.shared.domain_blocks import n_real
from eegdg_methods.shared.members import member_features


class DANN(LossTerm):
    """The cross-entropy of a domain classifier that sits behind a gradient reversal.

    `CE(D(h), domain)`: D descends it, and the features ascend it. Ganin et al., 2016, arXiv:1505.07818.

    against: tell the `sources` from each other, or all of them from the unlabelled `target`.
    strength: scales the reversed gradient.
    ramp: raise it from 0 as `2 / (1 + exp(-10 progress)) - 1`.
    hidden: the widths of the classifier's layers, each with batch norm and ReLU.
    """

    def __init__(
        self,
        against: Literal["sources", "target"] = "sources",
        strength: NonNegativeFloat = 1.0,
        ramp: bool = False,
        hidden: tuple[PositiveInt, ...] = (256, 256),
    ) -> None:
        super().__init__()
        self.against, self.strength, self.ramp, self.hidden = against, strength, ramp, hidden
        self.needs = (
            Needs(views=("target",), access="transductive") if against == "target" else Needs(domains=2)
        )

    def setup(self, context: Context) -> None:
        n_domains = 2 if self.against == "target" else len(context.domains)
        widths = (context.n_features, *self.hidden, n_domains)
        self.adversary = Adversary(widths, batch_norm=True, strength=self.strength, ramp=self.ramp)

    def forward(self, step: Step) -> Tensor:
        real = n_real(step.batch)
        source = member_features(step.outputs)[:real]
        if self.against == "target":
            # One pass: batch norm on each side alone would hide the very shift to be found.
            both = torch.cat([source, member_features(step.view("target").outputs)])
            log_p = self.adversary(both, step.progress).log_softmax(-1)
            return -(log_p[:real, :, 0].mean(0) + log_p[real:, :, 1].mean(0)).sum() / 2
        assert step.batch.domain is not None
        log_p = self.adversary(source, step.progress).log_softmax(-1)
        domains = step.batch.domain[:real, None, None].expand(-1, source.shape[1], 1)
        return -log_p.gather(-1, domains).mean(0).sum()

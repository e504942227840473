"""The subject curriculum of Zoumpourlis and Patras (2024)."""

from typing import Literal

import torch
from torch import Tensor

from eegdg import Context, LossTerm, Needs, Step
from eegdg_methods.shared.subject_groups import ownership


def curriculum_loss(losses: Tensor, owned: Tensor, progress: float) -> Tensor:
    """`sum_k mean_batch(w_k L_k)`, with `w_k` 1 where member k owns the trial and `1 - progress` elsewhere.

    `losses` and `owned` are (trial, member).
    """
    return ((1 - progress + progress * owned) * losses).mean(0).sum()


class Curriculum(LossTerm):
    """The task loss, in which each member of an ensemble gradually keeps to its own subjects.

    The paper's weight for this term is the number of members. A made-up trial, which has no subject,
    counts for every member with the mean weight of a real one.

    `sum_k mean_batch(w_k L(z_k, y))`, with `w_k` 1 for its own subjects and `1 - progress` for the others.
    Zoumpourlis and Patras, 2024, arXiv:2211.11460.

    groups: deal the subjects to the members at `random`, as the paper does, or put together those with
        `similar` alignment references. `ensemble_distillation` follows the same groups.
    """

    task = True
    ownership: Tensor

    def __init__(self, groups: Literal["random", "similar"] = "random") -> None:
        super().__init__()
        self.groups = groups
        self.needs = Needs(members=2, alignment=groups == "similar")
        self.register_buffer("ownership", torch.empty(0), persistent=False)

    def setup(self, context: Context) -> None:
        self.ownership = ownership(context, by_similarity=self.groups == "similar")

    def forward(self, step: Step) -> Tensor:
        losses = step.task_loss(step.outputs.member_logits)
        return curriculum_loss(losses, self.ownership[step.batch.subject], step.progress)

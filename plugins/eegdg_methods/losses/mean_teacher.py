"""Consistency with a moving average of the model (Tarvainen and Valpola, 2017)."""

from copy import deepcopy

import torch
from torch import Tensor, nn

from eegdg import Context, LossTerm, Step
from eegdg_methods.shared.members import member_logits
from eegdg_methods.shared.option_types import ShareBelowOne


class MeanTeacher(LossTerm):
    """The squared difference between the model's answers and those of a moving average of its weights.

    Each step first moves the teacher: `teacher = decay teacher + (1 - decay) model`. The term is then
    `mean((p - p_teacher)^2)` over trials and classes, or over predicted values. The teacher draws its own
    dropout. It needs no labels, so `view: target` applies it to the unlabelled test trials.

    Tarvainen and Valpola, 2017, arXiv:1703.01780.

    decay: the teacher's share in each step. Until `1 / (1 - decay)` steps have passed, it is a plain mean.
    """

    steps: Tensor

    def __init__(self, decay: ShareBelowOne = 0.99) -> None:
        super().__init__()
        self.decay = decay
        self.register_buffer("steps", torch.zeros((), dtype=torch.long))
        self._moved_in = -1

    def setup(self, context: Context) -> None:
        assert context.model is not None
        # As a part of this term, the copy is checkpointed and moved to the device with it.
        self.teacher = deepcopy(context.model).requires_grad_(False)

    def forward(self, step: Step) -> Tensor:
        with torch.no_grad():
            if step.index != self._moved_in:  # an update may call the objective several times in a step
                self._moved_in = step.index
                self._follow(step.model)
            wanted = member_logits(self.teacher(step.batch.x, step.batch.domain))
        difference = _answers(step, member_logits(step.outputs)) - _answers(step, wanted)
        return difference.square().mean((0, 2)).sum()

    def _follow(self, model: nn.Module) -> None:
        self.steps += 1
        share = self.steps.reciprocal().clamp(min=1 - self.decay)
        for mean, weight in zip(self.teacher.parameters(), model.parameters(), strict=True):
            mean.lerp_(weight, share.to(mean.dtype))
            if hasattr(mean, "manifold"):
                mean.copy_(mean.manifold.projx(mean))


def _answers(step: Step, logits: Tensor) -> Tensor:
    """Return each target's class probabilities, or the predicted value."""
    if not step.has_classes:
        return logits
    return torch.cat([part.softmax(-1) for part in step.by_target(logits)], -1)

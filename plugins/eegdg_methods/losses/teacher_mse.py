"""Feature distillation from a frozen teacher, as in KnIFE (Liang et al., 2024)."""

import torch
from torch import Tensor

from eegdg import LossTerm, Needs, Step, UserError
from eegdg_methods.shared.members import member_features


class TeacherMSE(LossTerm):
    """The mean squared difference between the model's features and those of an earlier stage's model.

    `mean((h - h_teacher)^2)`. Liang et al., 2024, arXiv:2405.11163.

    teacher: the name of that stage. It is given the same trials, through its own preprocessors.
    """

    def __init__(self, teacher: str = "teacher") -> None:
        super().__init__()
        self.teacher = teacher
        self.needs = Needs(teacher=teacher)

    def forward(self, step: Step) -> Tensor:
        with torch.no_grad():
            wanted = member_features(step.teachers[self.teacher](step.batch.x))
        features = member_features(step.outputs)
        if wanted.shape[2] != features.shape[2] or wanted.shape[1] not in (1, features.shape[1]):
            raise UserError(
                f"teacher_mse compares features, but stage '{self.teacher}' gives {wanted.shape[1]} x "
                f"{wanted.shape[2]} a trial and this stage {features.shape[1]} x {features.shape[2]}. "
                "Give both the same model."
            )
        return (features - wanted).square().mean((0, 2)).sum()

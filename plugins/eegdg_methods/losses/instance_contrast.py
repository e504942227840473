"""SimCLR's loss (Chen et al., 2020), which needs no labels."""

import torch
from pydantic import PositiveFloat
from torch import Tensor, nn

from eegdg import Context, LossTerm, Needs, Step
from eegdg_methods.losses.contrastive import nt_xent
from eegdg_methods.shared.members import member_features

_HIDDEN, _PROJECTED = 128, 64


class InstanceContrast(LossTerm):
    """Tell each trial's second view from the other trials of the batch. It replaces the task loss.

    NT-Xent between projections of the two views' features, for each member. The term owns the projection,
    and needs the transform `second_view`. Chen et al., 2020, arXiv:2002.05709.

    temperature: divides the cosine similarities.
    """

    task = True
    needs = Needs(signal=True, views=("second",))

    def __init__(self, temperature: PositiveFloat = 0.2) -> None:
        super().__init__()
        self.temperature = temperature

    def setup(self, context: Context) -> None:
        self.projection = nn.Sequential(
            nn.Linear(context.n_features, _HIDDEN), nn.ReLU(), nn.Linear(_HIDDEN, _PROJECTED)
        )

    def forward(self, step: Step) -> Tensor:
        features = torch.stack([member_features(each.outputs) for each in (step, step.view("second"))])
        first, second = self.projection(features).transpose(1, 2)
        return nt_xent(first, second, self.temperature).sum()

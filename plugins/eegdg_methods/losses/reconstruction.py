"""MIN2Net's decoder and its loss (Autthasan et al., 2022)."""

import torch.nn.functional as F
from torch import Tensor, nn

from eegdg import Context, LossTerm, Needs, Step
from eegdg_methods.shared.members import member_features

_SAMPLES, _STRIDE, _MAPS = 100, 4, 10


class Reconstruction(LossTerm):
    """The mean squared error of a trial that is rebuilt from its features.

    `mean((x - G(h))^2)`. The term owns MIN2Net's decoder `G`, a dense layer and two transposed
    convolutions with ELU, so it suits any backbone. Autthasan et al., 2022, doi:10.1109/TBME.2021.3137184.
    """

    needs = Needs(signal=True)

    def setup(self, context: Context) -> None:
        n_channels, self.n_times = context.shape.size
        stride = max(1, self.n_times // _SAMPLES)
        steps = -(-self.n_times // (stride * _STRIDE))
        self.dense = nn.Linear(context.n_features, _MAPS * steps)
        self.first = nn.ConvTranspose1d(_MAPS, _MAPS, 64, _STRIDE)
        self.second = nn.ConvTranspose1d(_MAPS, n_channels, max(32, stride), stride)
        for layer in (self.dense, self.first, self.second):
            nn.init.xavier_uniform_(layer.weight)
            nn.init.zeros_(layer.get_parameter("bias"))

    def decode(self, features: Tensor) -> Tensor:
        """(trial, feature) to (trial, channel, time)."""
        maps = F.elu(F.linear(features, self.dense.weight.renorm(2, 0, 0.5), self.dense.bias))
        maps = _upsample(self.first, maps.unflatten(1, (_MAPS, -1)))
        return _upsample(self.second, maps)[..., : self.n_times]

    def forward(self, step: Step) -> Tensor:
        members = member_features(step.outputs).unbind(1)
        errors = [F.mse_loss(self.decode(features), step.batch.x) for features in members]
        return sum(errors[1:], errors[0])


def _upsample(layer: nn.ConvTranspose1d, maps: Tensor) -> Tensor:
    """The layer with filter norms of at most 2, cut to `stride` times the input's length, and then ELU."""
    [kernel], [stride] = layer.kernel_size, layer.stride
    weight, padding = layer.weight.renorm(2, 0, 2.0), (kernel - stride) // 2
    return F.elu(F.conv_transpose1d(maps, weight, layer.bias, stride, padding)[..., : stride * maps.shape[2]])

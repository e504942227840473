"""MIN2Net's encoder and classifier (Autthasan et al., 2022)."""

import torch.nn.functional as F
from pydantic import PositiveInt
from torch import Tensor, nn

from eegdg.core.errors import UserError
from eegdg.core.model import Model
from eegdg.core.needs import Needs
from eegdg.models.layers import limited
from eegdg.ops.fourier import convolve

#: The first pooling leaves about so many samples, and the second divides them by `_POOL`.
_SAMPLES, _POOL = 100, 4
#: The maps of the second block.
_MAPS = 10
#: The largest norm of a convolution's filter, and of a dense layer's row.
_FILTER_NORM, _DENSE_NORM = 2.0, 0.5


class MIN2Net(Model):
    """MIN2Net: two convolutions across all channels, and a small latent vector.

    Its decoder serves only in training, so it belongs to the loss `reconstruction`.
    Autthasan et al., 2022, doi:10.1109/TBME.2021.3137184.

    latent: the size of the features. By default the channel count for two classes, and otherwise 64.

    The paper limits the norm of the classifier's weights. A value gets no such limit, which would bound it.
    """

    needs = Needs(signal=True)

    def __init__(
        self, n_channels: int, n_times: int, n_classes: int, *, latent: PositiveInt | None = None
    ) -> None:
        super().__init__()
        if n_times < _POOL:
            raise UserError(f"Trials of {n_times} samples are too short for min2net. Lengthen data.window.")
        latent = latent or (n_channels if n_classes == 2 else 64)
        pool = max(1, n_times // _SAMPLES)
        self.first = _Block(n_channels, n_channels, kernel=64, pool=pool)
        self.second = _Block(n_channels, _MAPS, kernel=32, pool=_POOL)
        self.taps.update({"block1": nn.Identity(), "block2": nn.Identity()})
        self.embedding = nn.Linear(_MAPS * (n_times // pool // _POOL), latent)
        self.classifier = nn.Linear(latent, n_classes)
        for layer in (self.first.convolution, self.second.convolution, self.embedding, self.classifier):
            nn.init.xavier_uniform_(layer.weight)
            nn.init.zeros_(layer.get_parameter("bias"))

    def encode(self, x: Tensor) -> Tensor:
        x = self.first(x)  # (trial, channel, about 100)
        x = self.taps["block1"](x)
        x = self.second(x)  # (trial, 10, about 25)
        x = self.taps["block2"](x)
        weight = limited(self.embedding.weight, _DENSE_NORM)
        return F.linear(x.flatten(1), weight, self.embedding.bias)  # (trial, latent)

    def head(self, features: Tensor) -> Tensor:
        if self.classifier.out_features == 1:
            return self.classifier(features)
        return F.linear(features, limited(self.classifier.weight, _DENSE_NORM), self.classifier.bias)


class _Block(nn.Module):
    """One block of the encoder, from (trial, map, time) to (trial, map, time / pool)."""

    def __init__(self, n_in: int, n_out: int, kernel: int, pool: int) -> None:
        super().__init__()
        self.pool = pool
        self.padding = ((kernel - 1) // 2, kernel // 2)  # which keeps the length
        self.convolution = nn.Conv1d(n_in, n_out, kernel)
        # The authors' momentum of 0.1 is Keras', which weighs the old value.
        self.norm = nn.BatchNorm1d(n_out, momentum=0.9)

    def forward(self, x: Tensor) -> Tensor:
        kernels = limited(self.convolution.weight, _FILTER_NORM)
        x = F.pad(x, self.padding)
        x = convolve(x, kernels, self.convolution.bias)[:, :, 0]  # F.conv1d, in less time
        x = F.elu(x)
        x = self.norm(x)
        return F.avg_pool1d(x, self.pool)

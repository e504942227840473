"""MIN2Net's encoder and classifier (Autthasan et al., 2022)."""

import torch.nn.functional as F
from pydantic import PositiveInt
from torch import Tensor, nn

from eegdg.core.errors import UserError
from eegdg.core.model import Model
from eegdg.core.needs import Needs
from eegdg.ops.convolution import limited
from eegdg.ops.fourier import convolve

#: The first pooling leaves about so many samples, and the second divides them by `_POOL`.
_SAMPLES, _POOL, _MAPS = 100, 4, 10


class MIN2Net(Model):
    """MIN2Net: two convolutions across all channels, and a small latent vector.

    Its decoder serves only in training, so it belongs to the loss `reconstruction`.
    Autthasan et al., 2022, doi:10.1109/TBME.2021.3137184.

    latent: the size of the features. By default the channel count for two classes, and otherwise 64.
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
        self.first = _Block(n_channels, n_channels, 64, pool)
        self.second = _Block(n_channels, _MAPS, 32, _POOL)
        self.taps.update({"block1": nn.Identity(), "block2": nn.Identity()})
        self.embedding = nn.Linear(_MAPS * (n_times // pool // _POOL), latent)
        self.classifier = nn.Linear(latent, n_classes)
        for layer in (self.first.convolution, self.second.convolution, self.embedding, self.classifier):
            nn.init.xavier_uniform_(layer.weight)
            nn.init.zeros_(layer.get_parameter("bias"))

    def encode(self, x: Tensor) -> Tensor:
        x = self.taps["block2"](self.second(self.taps["block1"](self.first(x))))
        return F.linear(x.flatten(1), limited(self.embedding.weight, 0.5), self.embedding.bias)

    def head(self, features: Tensor) -> Tensor:
        return F.linear(features, limited(self.classifier.weight, 0.5), self.classifier.bias)


class _Block(nn.Module):
    """A convolution that keeps the length, with filter norms of at most 2; ELU; batch norm; mean pooling."""

    def __init__(self, n_in: int, n_out: int, kernel: int, pool: int) -> None:
        super().__init__()
        self.pool, self.padding = pool, ((kernel - 1) // 2, kernel // 2)
        self.convolution = nn.Conv1d(n_in, n_out, kernel)
        # The authors' momentum of 0.1 is Keras', which weighs the old value.
        self.norm = nn.BatchNorm1d(n_out, momentum=0.9)

    def forward(self, x: Tensor) -> Tensor:
        kernels, bias = limited(self.convolution.weight, 2.0), self.convolution.bias
        x = self.norm(F.elu(convolve(F.pad(x, self.padding), kernels, bias)[:, :, 0]))
        return F.avg_pool1d(x, self.pool)

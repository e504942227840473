"""ShallowConvNet."""

import torch
import torch.nn.functional as F
from pydantic import PositiveInt
from torch import Tensor, nn

from eegdg.core.errors import UserError
from eegdg.core.model import Model
from eegdg.core.needs import Needs
from eegdg.models.dropout import Dropout, Probability
from eegdg.models.merged import MergedStem


class Shallow(Model):
    """ShallowConvNet (Schirrmeister et al., 2017): learned log band power."""

    needs = Needs(signal=True)

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        *,
        filters: PositiveInt = 40,
        kernel: PositiveInt = 25,
        dropout: Probability = 0.5,
        embedding: PositiveInt | None = None,
    ) -> None:
        super().__init__()
        self.stride = min(15, (n_times - kernel + 1) // 5)
        if self.stride < 1:
            raise UserError(f"Trials of {n_times} samples are too short for shallow. Lengthen data.window.")
        size = filters * ((n_times - kernel + 1) // self.stride - 4)
        self.stem = MergedStem(n_channels, filters, kernel)
        self.norm = nn.BatchNorm1d(filters)
        self.taps["block1"] = nn.Identity()
        self.dropout = Dropout(dropout)
        self.embedding = nn.Identity() if embedding is None else nn.Linear(size, embedding)
        self.classifier = nn.Linear(embedding or size, n_classes)
        nn.init.xavier_uniform_(self.classifier.weight)
        nn.init.zeros_(self.classifier.bias)

    def spatial_filters(self) -> Tensor:
        return torch.linalg.svd(self.stem.kernels().detach(), full_matrices=False).U[None, :, :, 0]

    def encode(self, x: Tensor) -> Tensor:
        x = F.avg_pool1d(self.norm(self.stem(x)).square(), self.stride)
        x = self.taps["block1"](F.avg_pool1d(x, 5, 1).clamp(min=1e-6).log())
        return self.embedding(self.dropout(x).flatten(1))

    def head(self, features: Tensor) -> Tensor:
        return self.classifier(features)

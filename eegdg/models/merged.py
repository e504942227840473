"""The first two convolutions of ShallowConvNet and DeepConvNet, as one."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn


class MergedStem(nn.Module):
    def __init__(self, n_channels: int, filters: int, kernel: int) -> None:
        super().__init__()
        self.temporal = nn.Parameter(nn.init.xavier_uniform_(torch.empty(filters, 1, kernel))[:, 0])
        self.bias = nn.Parameter(torch.zeros(filters))
        self.spatial = nn.Parameter(nn.init.xavier_uniform_(torch.empty(filters, filters, n_channels)))

    def kernels(self) -> Tensor:
        return self.spatial.mT @ self.temporal

    def forward(self, x: Tensor) -> Tensor:
        return F.conv1d(x, self.kernels(), self.spatial.sum(2) @ self.bias)

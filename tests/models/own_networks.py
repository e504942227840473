"""Plain modules as users write them."""

import torch
from torch import nn


class Net(nn.Module):
    def __init__(self, n_channels, n_classes, width=6):
        super().__init__()
        self.classify = nn.Linear(width, n_classes)  # defined first, and run last
        self.spatial = nn.Conv1d(n_channels, width, 1)
        self.norm = nn.BatchNorm1d(width)
        self.blocks = nn.ModuleList(nn.Conv1d(width, width, 5, stride=2) for _ in range(2))
        self.pool = nn.AdaptiveAvgPool1d(1)

    def forward(self, x):
        x = self.norm(self.spatial(x))
        for block in self.blocks:
            x = block(x)
        return self.classify(self.pool(x.square()).flatten(1).log())


class Recurrent(nn.Module):
    """Has time first, braindecode's argument names, a width called `channels`, and a softmax."""

    def __init__(self, n_chans, n_outputs, channels=5):
        super().__init__()
        self.gru, self.squash = nn.GRU(n_chans, channels), nn.Tanh()
        self.out = nn.Linear(channels, n_outputs)

    def forward(self, x):
        steps, _ = self.gru(x.permute(2, 0, 1))
        return self.out(self.squash(steps).mean(0)).softmax(-1)


class Skipping(Net):
    def forward(self, x):
        return super().forward(x) + x[:, :1, 0]


class Tied(Net):
    def __init__(self, n_channels, n_classes):
        super().__init__(n_channels, n_classes)
        self.blocks[1].weight = self.blocks[0].weight


class Pair(Net):
    def forward(self, x):
        return super().forward(x), x


def lazy(n_classes):
    return nn.Sequential(
        nn.LazyConv1d(3, 9, 4), nn.ReLU(inplace=True), nn.Flatten(), nn.LazyLinear(n_classes)
    )


def seeded(kind, *args, **options):
    torch.manual_seed(7)
    return kind(*args, **options)

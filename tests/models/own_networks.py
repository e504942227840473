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


class Named(Net):
    def forward(self, x):
        logits = super().forward(x)
        return {"other": -logits, "logits": logits}


class PairInTraining(Net):
    def forward(self, x):
        return (x, super().forward(x)) if self.training else super().forward(x)


class TwoHeads(Net):
    def forward(self, x):
        return super().forward(x), super().forward(-x)


class OwnLoss(Net):
    def forward(self, x):
        return super().forward(x), self.spatial.weight.abs().sum()


class SideHead(Net):
    def __init__(self, n_channels, n_classes):
        super().__init__(n_channels, n_classes)
        self.side = nn.Linear(n_classes, 5)

    def forward(self, x):
        logits = super().forward(x)
        return logits, self.side(logits)


class Cosine(Net):
    """Uses its last layer's weights without calling that layer."""

    def forward(self, x):
        features = nn.functional.normalize(self.spatial(x).square().mean(-1))
        return features @ nn.functional.normalize(self.classify.weight).T


class Names(Net):
    def __init__(self, channels, n_classes):
        super().__init__(channels, n_classes)


def image(n_channels, n_times, n_classes):
    """Takes (trial, 1, channel, time), and has a batch norm with no weights."""
    return nn.Sequential(
        nn.Conv2d(1, 2, (n_channels, 1)),
        nn.BatchNorm2d(2, affine=False),
        nn.Conv2d(2, n_classes, (1, n_times)),
    )


def activated(n_classes, activation=nn.ELU):
    return nn.Sequential(nn.Flatten(), activation(), nn.LazyLinear(n_classes))


def scripted(n_channels, n_classes):
    return torch.jit.script(nn.Conv1d(n_channels, n_classes, 40))


def lazy(n_classes):
    return nn.Sequential(
        nn.LazyConv1d(3, 9, 4), nn.ReLU(inplace=True), nn.Flatten(), nn.LazyLinear(n_classes)
    )


def seeded(kind, *args, **options):
    torch.manual_seed(7)
    return kind(*args, **options)

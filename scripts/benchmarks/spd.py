"""An SPDNet training step beside SPD Learn's: forward, backward and SGD, at batch 64 on one thread."""

import warnings
from collections.abc import Callable

import torch
from _timing import duration, interleaved, sized, table
from torch import Tensor, nn

import eegdg
from eegdg.method.settings.optimizers import SGD, make_optimizer
from eegdg.models.wrappers.extras import import_extra

#: Channels, samples, and the matrix size after BiMap.
SHAPES = sized([(64, 400, 16), (64, 400, 32), (64, 400, 64), (22, 1000, 16), (3, 400, 3)], quick=[(4, 50, 3)])


def step_of(model: nn.Module, logits: Callable[[], Tensor]) -> Callable[[], None]:
    optimiser, y = make_optimizer(SGD(), model.parameters()), torch.arange(64) % 2

    def step() -> None:
        optimiser.zero_grad()
        nn.functional.cross_entropy(logits(), y).backward()
        optimiser.step()

    return step


def row(n_channels: int, n_times: int, size: int) -> list[str]:
    """Both are covariance, one BiMap, ReEig, LogEig and a linear layer."""
    x = torch.randn(64, n_channels, n_times)
    ours = eegdg.create("models", "spdnet", n_channels=n_channels, n_classes=2, sizes=[size])
    theirs = import_extra("spd_learn.models", "spd").SPDNet(n_chans=n_channels, n_outputs=2, subspacedim=size)
    steps = {"theirs": step_of(theirs, lambda: theirs(x)), "ours": step_of(ours, lambda: ours(x).logits)}
    seconds = interleaved(steps)
    ratio = seconds["theirs"] / seconds["ours"]
    return [f"{n_channels} x {n_times}", str(size), *map(duration, seconds.values()), f"{ratio:.1f}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    torch.manual_seed(0)
    table(["Trial", "BiMap size", "SPD Learn", "eegdg", "Times faster"], (row(*shape) for shape in SHAPES))

"""CovMix on a batch beside a pyRiemann loop, and what each augmentation adds to a training step."""

from collections.abc import Iterator

import numpy as np
import torch
from _timing import duration, interleaved, sized, table
from pyriemann.geometry.base import invsqrtm
from pyriemann.geometry.covariance import covariances
from pyriemann.geometry.geodesic import geodesic_riemann

import eegdg
from eegdg import Batch, Context, Shape, View

TRIALS, TIMES = sized((64, 400), quick=(4, 128))
ROWS = ("AF", "F", "FC", "C", "CP", "P", "PO", "CCP")
NAMES = tuple(f"{row}{number}" for row in ROWS for number in range(1, 9))


def session(channels: int) -> tuple[torch.Tensor, Context]:
    """Average-referenced trials, and the context of their aligned form."""
    raw = torch.randn(channels, channels) @ torch.randn(TRIALS, channels, TIMES)
    raw -= raw.mean(1, keepdim=True)
    aligner = eegdg.create("preprocessors", "riemannian")
    reference, rows = aligner.estimate(raw), torch.arange(TRIALS)
    train = View(aligner.align(raw, reference), rows % 2, extras={"row": rows, "reference": 0 * rows})
    targets = {"label": ("left_hand", "right_hand")}
    shape = Shape(size=(channels, TIMES), channels=NAMES[:channels], sfreq=100, targets=targets)
    sizes = {"n_features": 1, "members": 1, "subjects": ("1",), "domains": ("1",)}
    return raw, Context(shape=shape, train=train, references=reference[None], **sizes)


def transform(name: str, context: Context) -> eegdg.Transform:
    plugin = eegdg.create("transforms", name)
    plugin.setup(context)
    return plugin


def beside_pyriemann(channels: int) -> list[str]:
    raw, context = session(channels)
    covmix, batch, alpha = transform("covmix", context), Batch(context.train), torch.rand(TRIALS)
    x, mean = raw.double().numpy(), context.references[0].numpy()
    # Like our decompositions, the loop's covariances are made once, outside the clock.
    own = covariances(x, "oas")

    def loop() -> np.ndarray:
        trials = zip(x, own, alpha.tolist(), strict=True)
        return np.stack([invsqrtm(geodesic_riemann(mean, matrix, a)) @ trial for trial, matrix, a in trials])

    gap = abs(loop() - covmix.mix(batch, alpha).numpy()).max()
    peer, ours = interleaved({"pyriemann": loop, "eegdg": lambda: covmix(batch)}).values()
    return [str(channels), duration(peer), duration(ours), f"{peer / ours:.1f}", f"{gap:.0e}"]


def beside_a_step() -> Iterator[list[str]]:
    context = session(64)[1]
    batch = Batch(context.train)
    model = eegdg.create("models", "eegnet", n_channels=64, n_times=TIMES, n_classes=2, variant="ensemble")
    names = ("mirror", "time_shift", "channel_dropout", "mixup", "recombine", "covmix")
    rivals = {name: lambda plugin=transform(name, context): plugin(batch) for name in names}  # noqa: B008
    seconds = interleaved({**rivals, "step": lambda: model(batch.main.x).logits.sum().backward()}, rounds=5)
    for name in names:
        yield [name, duration(seconds[name]), f"{seconds[name] / seconds['step']:.2f}"]


if __name__ == "__main__":
    torch.manual_seed(0)
    header = ["Channels", "pyRiemann loop", "eegdg", "Times faster", "Largest difference"]
    table(header, map(beside_pyriemann, (22, 64)))
    table(["Transform, 64 channels", "Per batch", "In steps of the default EEGNet"], beside_a_step())

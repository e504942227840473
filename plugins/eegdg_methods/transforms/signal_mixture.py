"""MACNet's mixtures of source and target signals (Asgarian, 2023)."""

from pydantic import PositiveFloat
from torch import Tensor

from eegdg import Batch, Needs, Transform, View
from eegdg_methods.shared.domain_blocks import n_real
from eegdg_methods.shared.draws import draw_beta


def mixed_view(batch: Batch, source_share: Tensor) -> View:
    """`l x_s + (1 - l) x_t` for trials at the same position, with `l` as `extras["source_share"]`."""
    count = min(n_real(batch.main), len(batch["target"]))
    source, target = batch.main.x[:count], batch["target"].x[:count]
    x = target.lerp(source, source_share.to(source.dtype))
    return View(x, extras={"source_share": source_share.expand(count)})


class SignalMixture(Transform):
    """Add the view `mixed`: blends of training trials with unlabelled test trials, for `domain_mixup`.

    `l x_s + (1 - l) x_t`. Asgarian, 2023.

    alpha: the source's share is drawn from Beta(alpha, alpha), once a batch.
    """

    needs = Needs(views=("target",), access="transductive")
    # Last, so that it blends the very trials that the model sees.
    order = 100
    adds = ("mixed",)

    def __init__(self, alpha: PositiveFloat = 2.0) -> None:
        super().__init__()
        self.alpha = alpha

    def forward(self, batch: Batch) -> Batch:
        return batch.replace(mixed=mixed_view(batch, draw_beta(self.alpha, (), batch.main.x.device)))

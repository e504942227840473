"""MixUp (Zhang et al., 2018)."""

from typing import Literal

import torch
from pydantic import PositiveFloat
from torch import Tensor

from eegdg import Batch, Context, Transform
from eegdg_methods.shared.draws import draw_beta, draw_partners


def mix(tensor: Tensor, partners: Tensor, own: Tensor) -> Tensor:
    """`own[i] tensor[i] + (1 - own[i]) tensor[partners[i]]`, in one copy."""
    share = own.to(tensor.dtype).view(-1, *[1] * (tensor.ndim - 1))
    return tensor.index_select(0, partners).lerp_(tensor, share)


class Mixup(Transform):
    """Blend each trial and its label with those of another trial in the batch.

    The share `l ~ Beta(alpha, alpha)` is drawn once for each domain in the batch. A trial keeps the larger
    of `l` and `1 - l`, so that its subject, domain and hard label still describe most of the blend.

    `l x_i + (1 - l) x_j`, and the same of the labels or values.
    Zhang et al., 2018, arXiv:1710.09412.

    alpha: small values keep most blends close to one trial.
    partners: a trial of an `other_domain` where the batch has one, or `any` other trial.
    """

    order = 20

    def __init__(
        self, alpha: PositiveFloat = 0.2, partners: Literal["other_domain", "any"] = "other_domain"
    ) -> None:
        super().__init__()
        self.alpha, self.partners = alpha, partners
        self.class_counts: tuple[int, ...] = ()
        self.has_classes = True

    def setup(self, context: Context) -> None:
        self.class_counts, self.has_classes = context.shape.class_counts, context.shape.has_classes

    def forward(self, batch: Batch) -> Batch:
        main = batch.main
        rows = torch.arange(len(main), device=main.x.device)
        domain = torch.zeros_like(rows) if main.domain is None else main.domain
        together = (domain[:, None] == domain).long()
        preference = (rows[:, None] != rows).long()
        if self.partners == "other_domain":
            preference = preference + 1 - together
        partners = draw_partners(preference)[:, 0]
        share = draw_beta(self.alpha, (len(main),), rows.device)[together.argmax(1)]
        own = share.maximum(1 - share)
        extras = dict(main.extras)
        if "ratings" in extras:
            extras["ratings"] = mix(extras["ratings"], partners, own)
        assert main.y is not None
        y, soft = main.y, main.soft
        if not self.has_classes:
            y = mix(y, partners, own)
        elif soft is None:
            soft = mix(self._one_hot(y), partners, own)
        else:
            soft = mix(soft, partners, own)
        return batch.replace(main=main.replace(x=mix(main.x, partners, own), y=y, soft=soft, extras=extras))

    def _one_hot(self, y: Tensor) -> Tensor:
        columns = zip(y.reshape(len(y), -1).unbind(1), self.class_counts, strict=True)
        return torch.cat([torch.eye(count, device=y.device)[labels] for labels, count in columns], 1)

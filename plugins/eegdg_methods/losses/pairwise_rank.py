"""The pairwise ranking loss of PRNet (Zoumpourlis and Patras, 2021)."""

import torch
from pydantic import NonNegativeFloat
from torch import Tensor, nn

from eegdg import Context, LossTerm, NotApplicable, Step, Value
from eegdg_methods.shared.domain_blocks import n_real
from eegdg_methods.shared.members import member_features

LOWER, SIMILAR, HIGHER = range(3)
# Ratings are decimals in single precision, where a gap of exactly the tolerance may come out just above it.
_ROUNDING = 1e-5


def rank_labels(first: Tensor, second: Tensor, tolerance: float) -> Tensor:
    """How each rating of `first` (i, ...) ranks against each of `second` (j, ...): (i, j, ...)."""
    gap = first[:, None] - second
    return SIMILAR + (gap.sign() * (gap.abs() > tolerance + _ROUNDING)).long()


class PairwiseRank(LossTerm):
    """From two trials' features, say whether the first is rated higher than, like or lower than the second.

    Every trial of the batch's first half is paired with every one of its second. Each target has a linear
    head, and their cross-entropies are added. Without ratings, a target's two classes stand in for them.
    A value is ranked itself.

    `mean_ij CE(W [h_i, h_j] + b, rank_ij)`. Zoumpourlis and Patras, 2021.

    tolerance: the largest gap between ratings, or values in their own unit, that counts as similar.
    ordered: let more than two classes stand in too, because they are listed from low to high.
    """

    def __init__(self, tolerance: NonNegativeFloat = 0.25, ordered: bool = False) -> None:
        super().__init__()
        self.tolerance, self.ordered = tolerance, ordered
        #: For each target, whether it is ranked by its ratings, and the largest gap that is similar.
        self.rated: list[bool] = []
        self.gaps: list[float] = []

    def setup(self, context: Context) -> None:
        targets, ratings = context.shape.targets, context.train.extras.get("ratings")
        self.rated, self.gaps = [], []
        for column, (name, target) in enumerate(targets.items()):
            rated = ratings is not None and bool(ratings[:, column].isfinite().all())
            if isinstance(target, Value):
                rated, gap = False, self.tolerance / target.scale
            elif rated:
                gap = self.tolerance
            elif self.ordered or target.width <= 2:
                gap = 0.0
            else:
                raise NotApplicable(
                    f"pairwise_rank needs ratings to order the {target.width} classes of '{name}', and "
                    "these trials lack them. If the classes rise, set --losses.pairwise_rank.ordered=true."
                )
            self.rated.append(rated)
            self.gaps.append(gap)
        self.head = nn.Linear(2 * context.n_features, 3 * len(targets))

    def forward(self, step: Step) -> Tensor:
        view, count = step.batch, n_real(step.batch)
        assert view.y is not None
        halves = [count // 2, count - count // 2]
        first, second = member_features(step.outputs)[:count].split(halves)
        # A linear head on [h_i, h_j] is a sum of two parts, so the pairs need not be concatenated.
        left, right = self.head.weight.chunk(2, 1)
        logits = (first @ left.mT + self.head.bias)[:, None] + second @ right.mT
        y = view.y[:count].reshape(count, -1)
        labels = []
        for column, (rated, gap) in enumerate(zip(self.rated, self.gaps, strict=True)):
            ranked = view.extras["ratings"] if rated else y
            of_first, of_second = ranked[:count, column].split(halves)
            labels.append(rank_labels(of_first, of_second, gap))
        log_p = logits.unflatten(-1, (len(labels), 3)).log_softmax(-1)
        chosen = torch.stack(labels, -1)[:, :, None, :, None].expand(*log_p.shape[:-1], 1)
        return -log_p.gather(-1, chosen).sum() / max(halves[0] * halves[1], 1)

"""Features of any scale and any tails, brought to one distribution."""

import torch
from torch import Tensor

from eegdg import NotApplicable, Preprocessor, Shape

#: The normal scores at which the training data's quantiles are kept. Values beyond the ends are clipped.
SCORES = torch.linspace(-2.8, 2.8, 29)
#: The quantiles come from at most so many trials, evenly spread.
SAMPLE = 20_000


class NormalScores(Preprocessor):
    """Replace each feature by the normal score of its rank in the training data, from -2.8 to 2.8.

    An artefact then counts for no more than the largest ordinary value.
    """

    quantiles: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("quantiles", torch.empty(0))

    def setup(self, shape: Shape) -> None:
        if len(shape.size) > 1:
            raise NotApplicable("normal_scores takes features. Put a step such as band_power before it.")

    def fit(self, x: Tensor, y: Tensor) -> None:
        ranked = x[:: -(-len(x) // SAMPLE)].T.sort().values
        ranks = torch.special.ndtr(SCORES) * (ranked.shape[1] - 1)
        self.quantiles = ranked[:, ranks.round().long()].contiguous()

    def forward(self, x: Tensor) -> Tensor:
        # The share of each step between quantiles that lies below a value. A tie counts as half.
        low, high = self.quantiles[:, :-1], self.quantiles[:, 1:]
        passed = ((x[..., None] - low) / (high - low)).nan_to_num(0.5).clamp(0, 1)
        return SCORES[0].item() + passed.sum(-1) * (SCORES[1] - SCORES[0]).item()

"""Test-time information maximisation with an ensemble (Li et al., 2024)."""

from collections import deque
from collections.abc import Callable
from typing import Annotated

import torch
from pydantic import Field, PositiveFloat
from torch import Tensor, nn

from eegdg import Adapter, FittedModel, Model, Needs, NotApplicable, Shape

BATCH_NORMS = (nn.BatchNorm1d, nn.BatchNorm2d, nn.BatchNorm3d)
#: A trial counts towards a class above this probability, and each class begins with this count.
CONFIDENT, PRIOR_COUNT = 0.7, 4.0


class TTime(Adapter):
    """After scoring a trial, train each model to be sure of the latest trials and to use every class.

    One Adam step descends `mean_i H(p_i) - H(q)` on the last `batch` trials, where `H` is the entropy,
    `p = softmax(logits / temperature)` and `q` is the mean of `p`. The models' votes for a class are weighted
    by the leading eigenvector of their covariance so far (a spectral meta-learner). Unlike in the authors'
    code, dropout stays off, so a recording always gets the same answers.

    Li et al., 2024, T-TIME, IEEE Transactions on Biomedical Engineering.

    adaptive: divide `q` by the number of confident trials of each class, which allows for uneven classes.
    lr: the learning rate of the step after each trial.
    batch: how many of the latest trials that step trains on.
    temperature: divides the logits before the entropies are taken.
    """

    needs = Needs(access="causal", classes=True)
    counts: Tensor

    def __init__(
        self,
        lr: PositiveFloat = 0.0001,
        batch: Annotated[int, Field(ge=2, le=1024)] = 8,
        temperature: PositiveFloat = 2.0,
        adaptive: bool = True,
    ) -> None:
        super().__init__()
        self.lr, self.temperature, self.adaptive = lr, temperature, adaptive
        self._latest: deque[Tensor] = deque(maxlen=batch)
        self._uncounted = 0
        # The number of votes so far, and by class their sums and the sums of their products.
        self._votes, self._sums, self._products = 0, torch.zeros(()), torch.zeros(())

    def setup(self, shape: Shape) -> None:
        self._widths = shape.class_counts
        self.register_buffer("counts", torch.full((shape.n_classes,), PRIOR_COUNT))

    def start(self, model: Model) -> None:
        self._weights = [each for each in model.parameters() if not hasattr(each, "manifold")]
        if isinstance(model, FittedModel) or not self._weights:
            raise NotApplicable("It trains a network's weights, and this model takes no gradient steps.")
        self.model = model
        self._norms = [module for module in model.modules() if isinstance(module, BATCH_NORMS)]
        self._optimizer = torch.optim.Adam(self._weights, self.lr)

    def forward(self, x: Tensor, score: Callable[[Tensor], Tensor]) -> Tensor:
        # The step on the last trial comes only now, so that an adapter around this one can differentiate.
        if self._uncounted and len(self._latest) == self._latest.maxlen:
            self._learn(torch.stack(list(self._latest)))
        logits = score(x)
        if logits.isfinite().all():
            self._latest.extend(x.detach().clone())
            self._uncounted += len(x)
        return logits

    def vote(self, answers: Tensor) -> Tensor:
        return torch.stack([self._weighted(trial) for trial in answers.permute(1, 2, 0)])

    @torch.enable_grad()
    def _learn(self, x: Tensor) -> None:
        self.model.requires_grad_()  # another adapter may have frozen it
        for norm in self._norms:
            norm.train()
        logits = self.model(x).logits / self.temperature
        self.model.eval()
        losses = []
        for part, counts in zip(logits.split(self._widths, -1), self.counts.split(self._widths), strict=True):
            p = part.softmax(-1)
            q = p.mean(0) / counts if self.adaptive else p.mean(0)
            losses.append(_entropy(p).mean() - _entropy(q / q.sum()))
        self._optimizer.zero_grad()
        torch.stack(losses).sum().backward(inputs=self._weights)
        self._optimizer.step()
        new = logits.detach()[-self._uncounted :].split(self._widths, -1)
        self.counts = self.counts + torch.cat([(part.softmax(-1) > CONFIDENT).sum(0) for part in new])
        self._uncounted = 0

    def _weighted(self, votes: Tensor) -> Tensor:
        """Turn the probabilities (class, model) of one trial into one for each class."""
        if not votes.isfinite().all():
            return votes.mean(1)
        self._votes += 1
        self._sums = self._sums + votes
        self._products = self._products + votes[:, :, None] * votes[:, None]
        if self._votes <= votes.shape[1]:
            return votes.mean(1)
        means = self._sums / self._votes
        covariances = self._products / self._votes - means[:, :, None] * means[:, None]
        # The small constant gives equal weights where no model's vote has varied yet.
        leading = torch.linalg.eigh(covariances + 1e-12).eigenvectors[..., -1]
        weights = torch.where(leading.sum(1, keepdim=True) < 0, -leading, leading).clamp(min=0)
        scores = (weights * votes).sum(1) / weights.sum(1)
        return torch.cat([part / part.sum() for part in scores.split(self._widths)])


def _entropy(p: Tensor) -> Tensor:
    return -(p * p.clamp(min=1e-12).log()).sum(-1)

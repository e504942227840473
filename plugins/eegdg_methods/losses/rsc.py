"""Representation self-challenging (Huang et al., 2020)."""

import torch
from torch import Tensor

from eegdg import LossTerm, Needs, Step
from eegdg_methods.shared.members import member_features, member_logits
from eegdg_methods.shared.option_types import Share, ShareBelowOne


def largest(values: Tensor, share: float, dim: int) -> Tensor:
    """1 at the given share of the entries along `dim` that are largest, and 0 elsewhere."""
    top = values.topk(round(share * values.shape[dim]), dim, sorted=False).indices
    return torch.zeros_like(values).scatter(dim, top, 1.0)


class RSC(LossTerm):
    """Cross-entropy after hiding the features that the prediction leans on most.

    `CE(head(m h), y)`, with a mask m of zeros and ones. Huang et al., 2020, arXiv:2007.02454.

    features: the share of each trial's features to hide, by the gradient of the true class's logit.
    trials: the share of the batch that stays masked: those whose true class loses most probability.

    The paper has a third for both, at which an EEGNet underfits.
    """

    needs = Needs(classes=True)
    task = True

    def __init__(self, features: ShareBelowOne = 0.05, trials: Share = 0.1) -> None:
        super().__init__()
        self.features, self.trials = features, trials

    def forward(self, step: Step) -> Tensor:
        labels = step.labels()[:, None]

        def head(features: Tensor) -> Tensor:
            logits = step.model.head(features.reshape(step.outputs.features.shape))
            return logits.reshape(*features.shape[:2], -1)

        def confidence(logits: Tensor) -> Tensor:
            return (torch.cat([part.softmax(-1) for part in step.by_target(logits)], -1) * labels).sum(-1)

        features = member_features(step.outputs)
        with torch.enable_grad():
            probe = features.detach().requires_grad_()
            (slopes,) = torch.autograd.grad((head(probe) * labels).sum(), probe)
        with torch.no_grad():
            hidden = largest(slopes, self.features, -1)
            fall = confidence(member_logits(step.outputs)) - confidence(head(features * (1 - hidden)))
            kept = 1 - hidden * largest(fall, self.trials, 0)[..., None].to(hidden.dtype)
        return step.cross_entropy(head(features * kept)).mean(0).sum()

"""DJDAN's global and class-wise adversarial losses (Hong et al., 2021)."""

import torch
from pydantic import NonNegativeFloat, PositiveInt
from torch import Tensor, nn

from eegdg import Context, LossTerm, Needs, Step
from eegdg_methods.shared.adversary import Adversary, domain_bce
from eegdg_methods.shared.domain_blocks import n_real
from eegdg_methods.shared.members import member_features, member_logits


def global_share(errors: Tensor) -> Tensor:
    """`d_g / (d_g + mean_c d_c)` from error rates, the global classifier's first. A half if all `d` are 0."""
    distances = (2 * (1 - 2 * errors)).clamp(min=1e-6)
    return distances[0] / (distances[0] + distances[1:].mean())


class JointAdversarial(LossTerm):
    """Hide from domain classifiers whether a trial is a training or a test trial, overall and per class.

    `w L_g + (1 - w) mean_c L_c`, each the cross-entropy of a classifier behind a gradient reversal. The
    global one reads the features, and that of class c reads them times the predicted probability of c.
    `w = d_g / (d_g + mean_c d_c)`, with the A-distances `d = 2 (1 - 2 error)` of the last epoch, and a half
    in the first. Hong et al., 2021, doi:10.1109/TNSRE.2021.3059166.

    strength: scales the reversed gradient.
    ramp: raise it from 0 as `2 / (1 + exp(-10 progress)) - 1`.
    hidden: the widths of each classifier's layers.
    """

    needs = Needs(views=("target",), access="transductive", classes=True)
    share: Tensor
    errors: Tensor
    calls: Tensor
    progress: Tensor

    def __init__(
        self, strength: NonNegativeFloat = 1.0, ramp: bool = True, hidden: tuple[PositiveInt, ...] = (64,)
    ) -> None:
        super().__init__()
        self.strength, self.ramp, self.hidden = strength, ramp, hidden

    def setup(self, context: Context) -> None:
        widths, count = (context.n_features, *self.hidden, 1), 1 + context.shape.n_classes
        self.adversaries = nn.ModuleList(
            Adversary(widths, strength=self.strength, ramp=self.ramp) for _ in range(count)
        )
        self.register_buffer("share", torch.tensor(0.5))
        self.register_buffer("errors", torch.zeros(count))
        self.register_buffer("calls", torch.zeros(()))
        self.register_buffer("progress", torch.zeros(()))

    def forward(self, step: Step) -> Tensor:
        real, target = n_real(step.batch), step.view("target").outputs
        features = torch.cat([member_features(step.outputs)[:real], member_features(target)])
        logits = torch.cat([member_logits(step.outputs)[:real], member_logits(target)]).detach()
        p = torch.cat([part.softmax(-1) for part in step.by_target(logits)], -1)
        inputs = [features, *(features * column for column in p.split(1, -1))]
        answers = [adversary(x, step.progress) for adversary, x in zip(self.adversaries, inputs, strict=True)]
        losses = torch.stack([domain_bce(z[:real], 0.0) + domain_bce(z[real:], 1.0) for z in answers]) / 2
        says_target = (torch.cat(answers, -1) > 0).float().mean(1)
        self._record((says_target[:real].mean(0) + 1 - says_target[real:].mean(0)) / 2, step.progress)
        share = self.share.clone()
        return share * losses[0] + (1 - share) * losses[1:].mean()

    @torch.no_grad()
    def _record(self, errors: Tensor, progress: float) -> None:
        """Add to the epoch's errors. A new epoch is found on the device, so that the host never waits."""
        new_epoch = (self.progress != progress) & (self.calls > 0)
        self.share.copy_(torch.where(new_epoch, global_share(self.errors / self.calls), self.share))
        self.errors.mul_(~new_epoch).add_(errors)
        self.calls.mul_(~new_epoch).add_(1)
        self.progress.fill_(progress)

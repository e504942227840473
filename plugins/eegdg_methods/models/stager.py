"""A small network on the features of an epoch and of the epochs around it, for sleep staging."""

from typing import Annotated

import torch
import torch.nn.functional as F
from pydantic import Field, NonNegativeInt, PositiveInt
from torch import Tensor, nn

from eegdg import FittedModel, Needs, View
from eegdg_methods.models.classical import targets
from eegdg_methods.shared.held_out import people_of

#: So many windows on either side are near. A spindle or an arousal there bears on the stage.
NEAR = 2
BATCH, LEARNING_RATE, WEIGHT_DECAY, SMOOTHING = 128, 3e-3, 0.3, 0.05
#: Training passes so often over the trials, within these numbers of steps.
PASSES, STEPS = 5, (150, 1500)
#: The training people are held out in so many groups.
FOLDS = 3
#: Windows that are summed up at a time.
CHUNK = 256


class Stager(FittedModel):
    """A network of one hidden layer on the features of an epoch and of its neighbours, for sleep staging.

    Its input is the normal scores of `sleep_features`, or of ready-made features. With `data.neighbours`, it
    also gets their means over the two windows before, the two after, and all of them. Smoothed features are
    the context of YASA too (Vallat and Walker, 2021). It keeps them only if they help on training people
    who are held out in turn. It is fitted in one call, by short runs of AdamW.

    windows_around: the value of `data.neighbours`, which a run fills in.
    hidden: the width of the hidden layer.
    balance: a class's weight is its share of the trials to the power of minus this. 1 counts all equally.
    dropout: the share of the inputs that each training step leaves out.
    """

    needs = Needs(classes=True)
    reads_validation = False
    preprocessors = ("sleep_features", "normal_scores")
    hidden_weight: Tensor
    hidden_bias: Tensor
    weight: Tensor
    bias: Tensor

    def __init__(
        self,
        n_classes: int,
        class_counts: tuple[int, ...] | None = None,
        *,
        windows_around: tuple[NonNegativeInt, NonNegativeInt] | None = None,
        hidden: PositiveInt = 128,
        balance: Annotated[float, Field(ge=0, le=1)] = 0.5,
        dropout: Annotated[float, Field(ge=0, lt=1)] = 0.5,
    ) -> None:
        super().__init__()
        self.class_counts = class_counts or (n_classes,)
        self.before, self.after = windows_around or (0, 0)
        self.hidden, self.balance, self.dropout = hidden, balance, dropout
        for name in ("hidden_weight", "hidden_bias", "weight", "bias"):
            self.register_buffer(name, torch.empty(0))

    def fit(self, train: View, validation: View | None) -> None:
        labels = torch.from_numpy(targets(train))
        x = torch.cat([self._summary(part) for part in train.x.split(CHUNK)])
        own = train.x.shape[1:].numel() // (self.before + 1 + self.after)
        width = self._best_width(x, labels, torch.from_numpy(people_of(train)), own)
        steps = min(max(PASSES * len(x) // BATCH, STEPS[0]), STEPS[1])
        network = self._trained(x[:, :width], labels, torch.arange(len(x)), steps)
        first, *others = (each.detach().to(self.bias.device) for each in network.parameters())
        self.hidden_weight = F.pad(first, (0, x.shape[1] - width))
        self.hidden_bias, self.weight, self.bias = others

    def encode(self, x: Tensor) -> Tensor:
        return F.linear(self._summary(x), self.hidden_weight, self.hidden_bias).relu()

    def head(self, features: Tensor) -> Tensor:
        return F.linear(features, self.weight, self.bias)

    def _best_width(self, x: Tensor, labels: Tensor, people: Tensor, own: int) -> int:
        """Return how many leading columns to use: all, or only the window's `own`.

        In little data, a mean over minutes tells the person more than the stage. So both are tried on
        training people who are held out in turn.
        """
        if own == x.shape[1] or not people.any():
            return x.shape[1]
        losses = dict.fromkeys((x.shape[1], own), 0.0)
        for fold in (people % FOLDS).unique():
            held = people % FOLDS == fold
            for width in losses:
                network = self._trained(x[:, :width], labels, (~held).nonzero()[:, 0], STEPS[0])
                with torch.no_grad():
                    losses[width] += float(self._loss(network(x[held, :width]), labels[:, held]) * held.sum())
        return min(losses, key=losses.__getitem__)

    @torch.enable_grad()
    def _trained(self, x: Tensor, labels: Tensor, rows: Tensor, steps: int) -> nn.Module:
        last = nn.Linear(self.hidden, sum(self.class_counts))
        network = nn.Sequential(nn.Linear(x.shape[1], self.hidden), nn.ReLU(), last)
        optimizer = torch.optim.AdamW(network.parameters(), weight_decay=WEIGHT_DECAY, fused=True)
        chances = torch.ones(len(rows))
        for y in labels[:, rows] + 1:
            chances *= torch.bincount(y)[y].float() ** -self.balance
        drawn = rows[torch.multinomial(chances, steps * BATCH, replacement=True)]
        for step, batch in enumerate(drawn.split(BATCH)):
            optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - step / steps)
            kept = torch.rand(BATCH, x.shape[1]) >= self.dropout
            optimizer.zero_grad()
            self._loss(network(x[batch] * kept / (1 - self.dropout)), labels[:, batch]).backward()
            optimizer.step()
        return network

    def _loss(self, logits: Tensor, labels: Tensor) -> Tensor:
        losses = []
        for own, y in zip(logits.split(self.class_counts, 1), labels, strict=True):
            losses.append(F.cross_entropy(own, y, ignore_index=-1, label_smoothing=SMOOTHING))
        return torch.stack(losses).sum()

    def _summary(self, x: Tensor) -> Tensor:
        """Return a window's own features, and their means over the spans around it."""
        windows, own = x.flatten(1).unflatten(1, (self.before + 1 + self.after, -1)), self.before
        spans = [windows[:, own : own + 1]]
        if self.before:
            spans.append(windows[:, max(own - NEAR, 0) : own])
        if self.after:
            spans.append(windows[:, own + 1 : own + 1 + NEAR])
        if max(self.before, self.after) > NEAR:
            spans.append(windows)
        return torch.cat([span.mean(1) for span in spans], 1)

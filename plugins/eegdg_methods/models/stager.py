"""A small network on the features of an epoch and of the epochs around it, for sleep staging."""

from typing import Annotated

import torch
import torch.nn.functional as F
from pydantic import Field, NonNegativeInt, PositiveInt
from torch import Tensor

from eegdg import FittedModel, Needs, View
from eegdg_methods.models.classical import targets

#: So many windows on either side are near. A spindle or an arousal there bears on the stage.
NEAR = 2
BATCH, LEARNING_RATE, WEIGHT_DECAY, SMOOTHING = 128, 3e-3, 0.3, 0.05
#: Training passes so often over the trials, within these numbers of steps.
PASSES, STEPS = 5, (150, 1500)
#: Windows that are summed up at a time.
CHUNK = 256


class Stager(FittedModel):
    """A network of one hidden layer on the features of an epoch and of its neighbours, for sleep staging.

    Its input is the normal scores of `sleep_features`, or of ready-made features. With `data.neighbours`, it
    also gets their means over the two windows before, the two after, and all of them. Smoothed features are
    the context of YASA too (Vallat and Walker, 2021). It is fitted in one call, by a short run of AdamW.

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
        hidden: PositiveInt = 256,
        balance: Annotated[float, Field(ge=0, le=1)] = 0.5,
        dropout: Annotated[float, Field(ge=0, lt=1)] = 0.5,
    ) -> None:
        super().__init__()
        self.class_counts = class_counts or (n_classes,)
        self.before, self.after = windows_around or (0, 0)
        self.hidden, self.balance, self.dropout = hidden, balance, dropout
        for name in ("hidden_weight", "hidden_bias", "weight", "bias"):
            self.register_buffer(name, torch.empty(0))

    @torch.enable_grad()
    def fit(self, train: View, validation: View | None) -> None:
        labels = torch.from_numpy(targets(train))
        x = torch.cat([self._summary(part) for part in train.x.split(CHUNK)])
        first, last = (
            torch.nn.Linear(x.shape[1], self.hidden),
            torch.nn.Linear(self.hidden, sum(self.class_counts)),
        )
        weights = [*first.parameters(), *last.parameters()]
        optimizer = torch.optim.AdamW(weights, LEARNING_RATE, weight_decay=WEIGHT_DECAY, fused=True)
        steps = min(max(PASSES * len(x) // BATCH, STEPS[0]), STEPS[1])
        chances = torch.ones(len(x))
        for y in labels:
            chances *= torch.bincount(y + 1)[y + 1] ** -self.balance
        for step, rows in enumerate(torch.multinomial(chances, steps * BATCH, replacement=True).split(BATCH)):
            optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - step / steps)
            kept = torch.rand(BATCH, x.shape[1]) >= self.dropout
            logits = last(first(x[rows] * kept / (1 - self.dropout)).relu())
            losses = []
            for own, y in zip(logits.split(self.class_counts, 1), labels, strict=True):
                losses.append(F.cross_entropy(own, y[rows], ignore_index=-1, label_smoothing=SMOOTHING))
            optimizer.zero_grad()
            torch.stack(losses).sum().backward()
            optimizer.step()
        fitted = [each.detach().to(self.bias.device) for each in weights]
        self.hidden_weight, self.hidden_bias, self.weight, self.bias = fitted

    def encode(self, x: Tensor) -> Tensor:
        return F.linear(self._summary(x), self.hidden_weight, self.hidden_bias).relu()

    def head(self, features: Tensor) -> Tensor:
        return F.linear(features, self.weight, self.bias)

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

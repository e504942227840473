"""Fine-tune on a few trials, and keep the result only if held-out trials bear it out."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from eegdg.core.model import FittedModel
from eegdg.core.targets.classes import RARE
from eegdg.decoder.best_epoch import BestEpoch, hits_and_losses
from eegdg.decoder.trained import TrainedDecoder
from eegdg.decoder.voters import Scorer, device_of

BATCH = 64
#: Preprocessed trials, and their classes as (trial, target).
Labelled = tuple[Tensor, Tensor]


def tune(
    trained: TrainedDecoder, train: Labelled, held: Labelled, epochs: int, lr: float
) -> tuple[TrainedDecoder, dict[str, Any]]:
    """The epoch with the least held-out loss, of those no less accurate than epoch 0, the weights as given.

    The models stay in evaluation mode: so few trials would spoil the norms' statistics.
    """
    models = [deepcopy(model).eval() for model, _ in trained.models]
    networks = nn.ModuleList(model for model in models if not isinstance(model, FittedModel))
    # Adam would take a weight off its manifold, so those stay as trained.
    weights = [w for w in networks.parameters() if w.requires_grad and not hasattr(w, "manifold")]
    shape, order = trained.pipeline.shapes[-1], torch.Generator().manual_seed(0)
    optimizer, scorer = torch.optim.Adam(weights, lr), Scorer(models, (), shape)
    size = len(train[0]) if trained.access == "transductive" else BATCH
    train_weights, held_weights = _trial_weights(train[1], held[1])
    before = after = _judge(scorer, held, held_weights, shape.class_counts)
    best = BestEpoch(networks, "loss", least_accuracy=before["accuracy"])
    best.offer(0, **before)
    for epoch in range(1, epochs + 1):
        for rows in torch.randperm(len(train[0]), generator=order).split(size):
            optimizer.zero_grad()
            with torch.enable_grad():
                for network in networks:
                    x, y, share = (each[rows].to(device_of(network)) for each in (*train, train_weights))
                    _accuracy_and_loss(network(x).logits, y, share, shape.class_counts)[1].backward()
            optimizer.step()
        if not all(weight.isfinite().all() for weight in weights):
            break
        if best.offer(epoch, **(now := _judge(scorer, held, held_weights, shape.class_counts))):
            after = now
    best.restore()
    networks.zero_grad()
    counts = {"trials": len(train[0]), "held_out": len(held[0])}
    tuned = tuple((model, domains) for model, (_, domains) in zip(models, trained.models, strict=True))
    return replace(trained, models=tuned), {**counts, "epoch": best.epoch, "before": before, "after": after}


def _trial_weights(*parts: Tensor) -> list[Tensor]:
    """For each part's classes (trial, target): 1, or where a class is rare, weights that even the classes.

    Unweighted, tuning would learn to never name a rare target, and pass that off as a gain.
    """
    weights = [torch.ones(y.shape) for y in parts]
    for target, every in enumerate(torch.cat(parts).T):
        counts = every.unique(return_counts=True)[1].tolist()
        if min(counts) * len(counts) >= 2 * RARE * len(every):
            continue
        for weight, y in zip(weights, parts, strict=True):
            inverse = 1 / torch.bincount(y[:, target])[y[:, target]]
            weight[:, target] = inverse / inverse.mean()
    return weights


def _accuracy_and_loss(logits: Tensor, y: Tensor, weights: Tensor, class_counts: Sequence[int]) -> Tensor:
    return (hits_and_losses(logits, y, class_counts) * weights.T.reshape(-1, 1)).mean(0)


def _judge(scorer: Scorer, held: Labelled, weights: Tensor, class_counts: Sequence[int]) -> dict[str, float]:
    """Of the models' joint vote, which is what the decoder gives."""
    logits = scorer(held[0]).clamp(min=1e-300).log()
    accuracy, loss = _accuracy_and_loss(logits, held[1], weights, class_counts).tolist()
    return {"accuracy": accuracy, "loss": loss}

"""Fine-tune on a few trials, and keep the result only if held-out trials bear it out."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from eegdg.core.model import FittedModel, Model
from eegdg.core.state import snapshot
from eegdg.core.trials import Trials, group_codes, rows_by_group
from eegdg.decoding.scorer import Scorer
from eegdg.decoding.trained import TrainedDecoder

#: The share of a person's calibration trials, the latest, that picks the best epoch of fine-tuning.
HELD_OUT = 0.2
BATCH = 64
#: Preprocessed trials, and their classes as (trial, target).
Labelled = tuple[Tensor, Tensor]


def held_out(trials: Trials, rows: np.ndarray) -> np.ndarray:
    """The latest trials of each class, whole, to validate fine-tuning on the others."""
    trial = group_codes(trials.table.iloc[rows], "trial")
    late = []
    for at in rows_by_group(trials.y[rows].reshape(len(rows), -1)[:, 0]):
        mine = np.unique(trial[at])
        late += list(mine[len(mine) - min(len(mine) - 1, max(1, round(HELD_OUT * len(mine)))) :])
    return rows[np.isin(trial, late)]


def tune(
    parts: TrainedDecoder, train: Labelled, held: Labelled, epochs: int, lr: float
) -> tuple[TrainedDecoder, dict[str, Any]]:
    """The epoch with the least held-out loss, of those no less accurate than epoch 0, the weights as given.

    The models stay in evaluation mode: so few trials would spoil the norms' statistics.
    """
    models = [deepcopy(model).eval() for model, _ in parts.models]
    # Adam would take a weight off its manifold, so those stay as trained.
    weights = [
        w for model in models for w in model.parameters() if w.requires_grad and not hasattr(w, "manifold")
    ]
    shape, order = parts.pipeline.shapes[-1], torch.Generator().manual_seed(0)
    optimizer, score = torch.optim.Adam(weights, lr), Scorer(models, (), shape)
    size = len(train[0]) if parts.access == "transductive" else BATCH
    before = best = _judged(score(held[0]), held[1], shape.class_counts)
    chosen, kept = 0, [snapshot(model) for model in models]
    for epoch in range(1, epochs + 1):
        for rows in torch.randperm(len(train[0]), generator=order).split(size):
            optimizer.zero_grad()
            with torch.enable_grad():
                for model in [each for each in models if not isinstance(each, FittedModel)]:
                    _loss(model, train[0][rows], train[1][rows], shape.class_counts).backward()
            optimizer.step()
        if not all(weight.isfinite().all() for weight in weights):
            break
        now = _judged(score(held[0]), held[1], shape.class_counts)
        if now["loss"] < best["loss"] and now["accuracy"] >= before["accuracy"]:
            best, chosen, kept = now, epoch, [snapshot(model) for model in models]
    for model, state in zip(models, kept, strict=True):
        model.load_state_dict(state)
        model.zero_grad()
    record = {
        "trials": len(train[0]),
        "held_out": len(held[0]),
        "epoch": chosen,
        "before": before,
        "after": best,
    }
    tuned = tuple((model, count) for model, (_, count) in zip(models, parts.models, strict=True))
    return replace(parts, models=tuned), record


def _loss(model: Model, x: Tensor, y: Tensor, class_counts: Sequence[int]) -> Tensor:
    logits = model(x).logits.split(list(class_counts), -1)
    return torch.stack([F.cross_entropy(*pair) for pair in zip(logits, y.T, strict=True)]).mean()


def _judged(p: Tensor, y: Tensor, class_counts: Sequence[int]) -> dict[str, float]:
    pairs = list(zip(p.split(list(class_counts), -1), y.T, strict=True))
    losses = [F.nll_loss(each.clamp(min=1e-300).log(), labels) for each, labels in pairs]
    hits = [(each.argmax(-1) == labels).double().mean() for each, labels in pairs]
    return {"accuracy": float(torch.stack(hits).mean()), "loss": float(torch.stack(losses).mean())}

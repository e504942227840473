"""The one fine-tuning loop, for `calibrate` and for a run's stage on calibration trials alike."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import torch
from torch import Tensor, nn

from eegdg.config.options import build
from eegdg.config.registry import Spec
from eegdg.core.batch import Batch, View
from eegdg.core.context import Context, Shape
from eegdg.core.errors import NotApplicable
from eegdg.core.model import FittedModel, Model
from eegdg.core.notices import warn
from eegdg.core.objective import Transform
from eegdg.core.step import Step
from eegdg.core.targets.classes import RARE, Classes
from eegdg.core.targets.target import Target
from eegdg.decoder.voters import Voters, device_of
from eegdg.runtime.seeds import isolated, reseed
from eegdg.runtime.state import snapshot

if TYPE_CHECKING:
    from eegdg.decoder.decoder import Decoder

#: Is told each epoch's line of the curves.
OnEpoch = Callable[[dict[str, float]], None]


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """How a decoder is fine-tuned on one person. The defaults serve a decoder that has none of its own.

    optimizer, options: a class of `torch.optim`, and its arguments other than `lr`.
    schedule: the factor on `lr` in each of equally long parts of the epochs.
    patience: it stops after so many epochs with no gain.
    continues_training: whether it goes on as in training, with dropout, moving batch-norm statistics and the
        aligners' own `reference`. Otherwise the networks are in evaluation mode, since so few trials would
        spoil those statistics, and calibration fixes every reference.
    """

    optimizer: Literal["Adam", "AdamW", "SGD"] = "Adam"
    lr: float = 1e-3
    options: Mapping[str, Any] = field(default_factory=dict)
    schedule: tuple[float, ...] = (1.0,)
    epochs: int = 30
    patience: int | None = None
    batch_size: int = 64
    transforms: tuple[Spec, ...] = ()
    continues_training: bool = False


def tune(
    decoder: Decoder, tuning: Tuning, train: View, held_out: View, on_epoch: OnEpoch | None = None
) -> tuple[Decoder, dict[str, Any]]:
    """Fine-tune the networks on preprocessed trials, and return the new decoder with a record of it.

    It keeps the epoch with the least held-out loss, of those no less accurate than the weights as given,
    which count as epoch 0. The models are judged by their joint vote, which is what the decoder gives.
    """
    shape = decoder.pipeline.shapes[-1]
    models = [deepcopy(model).eval() for model, _ in decoder.models]
    networks = nn.ModuleList(model for model in models if not isinstance(model, FittedModel))
    # An ordinary step would take a weight off its manifold, so those stay as trained.
    weights = [each for each in networks.parameters() if each.requires_grad and not hasattr(each, "manifold")]
    optimizer = getattr(torch.optim, tuning.optimizer)(weights, tuning.lr, **tuning.options)
    voters, evened = Voters(models, (), shape), _has_rare_class(shape, train, held_out)
    class_weights = _class_weights(shape, train, evened)
    batches = 1 if decoder.access == "transductive" else math.ceil(len(train) / tuning.batch_size)
    order = torch.Generator().manual_seed(0)

    before = best = _held_out_scores(voters, held_out, shape, evened)
    best_epoch, best_weights = 0, snapshot(networks)
    with isolated(torch.get_num_threads()):
        reseed(0, decoder.device)
        transforms = _transforms(tuning.transforms, shape, train, models[0])
        for epoch in range(1, tuning.epochs + 1):
            factor = tuning.schedule[(epoch - 1) * len(tuning.schedule) // tuning.epochs]
            optimizer.param_groups[0]["lr"] = tuning.lr * factor
            networks.train(tuning.continues_training)
            for rows in torch.randperm(len(train), generator=order).tensor_split(batches):
                batch = Batch(train[rows])
                for transform in transforms:
                    batch = transform(batch)
                optimizer.zero_grad()
                for network in networks:
                    _add_gradients(network, batch, shape, class_weights)
                optimizer.step()
            networks.eval()
            if not all(weight.isfinite().all() for weight in weights):
                break
            now = _held_out_scores(voters, held_out, shape, evened)
            if on_epoch:
                on_epoch({"epoch": epoch - 1} | {f"validation/{name}": now[name] for name in now})
            if now["loss"] < best["loss"] and now.get("accuracy", 0) >= before.get("accuracy", 0):
                best, best_epoch, best_weights = now, epoch, snapshot(networks)
            elif tuning.patience and epoch - best_epoch >= tuning.patience:
                break
    networks.load_state_dict(best_weights)
    networks.zero_grad()

    tuned = tuple((model, domains) for model, (_, domains) in zip(models, decoder.models, strict=True))
    record = {"trials": len(train), "held_out": len(held_out), "epoch": best_epoch}
    return replace(decoder, models=tuned), {**record, "before": before, "after": best}


def _transforms(specs: Sequence[Spec], shape: Shape, train: View, model: Model) -> list[Transform]:
    """Build the transforms for one person's trials, in the order in which they act."""
    with torch.no_grad():
        features = model(train.x[:2].to(device_of(model))).features
    context = Context(
        shape=shape,
        n_features=features.shape[-1],
        members=features.shape[1] if features.ndim == 3 else 1,
        subjects=("own",),
        domains=("own",),
        train=train,
        model=model,
    )
    transforms = []
    for spec in specs:
        transform = build(spec)
        try:
            transform.setup(context)
        except NotApplicable as reason:
            if not spec.optional:
                raise NotApplicable(f"{spec.key}: {reason}") from reason
            warn(spec.steps_aside(reason))
        else:
            transforms.append(transform)
    return sorted(transforms, key=lambda transform: transform.order)


@torch.enable_grad()
def _add_gradients(network: Any, batch: Batch, shape: Shape, class_weights: Tensor | None) -> None:
    device = device_of(network)
    batch = batch.to(device)
    outputs = network(batch.main.x, batch.main.domain if network.training else None)
    step = Step(
        views=batch,
        view_outputs={"main": outputs},
        model=network,
        targets=shape.targets,
        class_counts=shape.class_counts,
        class_weights=None if class_weights is None else class_weights.to(device),
    )
    step.task_loss(outputs.logits).mean().backward()


def _by_target(shape: Shape, view: View) -> list[tuple[Target, Tensor]]:
    """Return each target with its labels."""
    assert view.y is not None
    return list(zip(shape.targets.values(), view.y.reshape(len(view), -1).T, strict=True))


def _has_rare_class(shape: Shape, train: View, held_out: View) -> list[bool]:
    """Return for each target whether its classes must be evened.

    Otherwise tuning would learn never to name a rare class, and pass that off as a gain.
    """
    found = []
    for (target, first), (_, second) in zip(
        _by_target(shape, train), _by_target(shape, held_out), strict=True
    ):
        y = torch.cat([first, second])
        counts = y.unique(return_counts=True)[1]
        found.append(isinstance(target, Classes) and int(counts.min()) * len(counts) < 2 * RARE * len(y))
    return found


def _class_weights(shape: Shape, view: View, evened: Sequence[bool]) -> Tensor | None:
    """Return a weight for each class, such that the mean weight of a trial is 1."""
    if not any(evened):
        return None
    parts = []
    for (target, y), even in zip(_by_target(shape, view), evened, strict=True):
        weights = torch.ones(target.width)
        if even:
            weights /= torch.bincount(y, minlength=target.width).clamp(min=1)
        parts.append(weights / weights[y].mean())
    return torch.cat(parts)


def _held_out_scores(voters: Voters, view: View, shape: Shape, evened: Sequence[bool]) -> dict[str, float]:
    """Return the loss of the joint vote and, for classes, its accuracy. Both are means over the targets."""
    answers = voters(view.x).split(shape.class_counts, -1)
    losses, accuracies = [], []
    for (target, y), own, even in zip(_by_target(shape, view), answers, evened, strict=True):
        if not isinstance(target, Classes):
            losses.append(float(target.loss(torch.from_numpy(target.encode(own.numpy())), y).mean()))
            continue
        each = target.loss(own.clamp(min=1e-300).log(), y)
        if even:
            each = torch.stack([each[y == label].mean() for label in y.unique()])
        losses.append(float(each.mean()))
        accuracies.append(target.measure(y.numpy(), own.numpy())["balanced_accuracy" if even else "accuracy"])
    scores = {"accuracy": sum(accuracies) / len(accuracies)} if accuracies else {}
    return scores | {"loss": sum(losses) / len(losses)}

"""Score the outputs of an epoch's training or validation trials, as their targets do."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from eegdg.core.targets.target import Target, has_label
from eegdg.method.method import Stage
from eegdg.method.settings import metrics
from eegdg.method.settings.selection import Best

#: Of the metrics that a target has, these are logged whether or not the config asks for them.
ALWAYS = ("accuracy", "mae", "r2")
#: The model's outputs (trial, output) and the encoded labels (trial,) or (trial, target) of some trials.
Scored = tuple[Tensor, Tensor]


class EpochMetrics:
    """The metrics that a stage logs. Each rank gives them the outputs of all ranks, so none has to sync."""

    def __init__(self, stage: Stage, targets: Mapping[str, Target]) -> None:
        self._targets = list(targets.values())
        wanted = {*ALWAYS, *map(metrics.name_of, stage.metrics)}
        if isinstance(stage.selection, Best):
            wanted.add(stage.selection.metric)
        self._built_in = [name for name in self._targets[0].metrics if name in wanted]
        self._added = metrics.added(stage.metrics)

    def __call__(self, parts: Sequence[Scored]) -> dict[str, float]:
        """Return each metric's mean over the targets, or nothing if no trial has a label."""
        by_target = [self._measure(*each) for each in self._labelled(parts)]
        if not by_target:
            return {}
        return {name: float(np.mean([scores[name] for scores in by_target])) for name in by_target[0]}

    def loss(self, parts: Sequence[Scored]) -> float:
        """Return the mean task loss over trials and targets, without class weights."""
        losses = [target.loss(outputs, y) for target, outputs, y in self._labelled(parts)]
        return float(torch.cat(losses).mean())

    def _labelled(self, parts: Sequence[Scored]) -> list[tuple[Target, Tensor, Tensor]]:
        """Return each target with its own outputs and labels, for the trials that have every label."""
        if not parts:
            return []
        outputs, y = joined(parts)
        labelled = torch.as_tensor(has_label(y.numpy()).all(1))
        if not labelled.any():
            return []
        if not labelled.all():
            outputs, y = outputs[labelled], y[labelled]
        own_outputs = outputs.split([target.width for target in self._targets], -1)
        return list(zip(self._targets, own_outputs, y.T, strict=True))

    def _measure(self, target: Target, outputs: Tensor, y: Tensor) -> dict[str, float]:
        answers = target.decode(outputs.double()).numpy()
        if y.is_floating_point():  # errors are reported in the value's own unit
            y = target.decode(y.double())
        if self._built_in == ["accuracy"]:  # the usual case, which is spared the other metrics of classes
            scores = {"accuracy": float(np.mean(answers.argmax(1) == y.numpy()))}
        else:
            with np.errstate(all="ignore"):  # outputs that have diverged are reported elsewhere
                measured = target.measure(y.numpy(), answers)
            scores = {name: measured[name] for name in self._built_in}
        for name, spec in self._added.items():
            scores[name] = metrics.score(spec, y.numpy(), answers)
        return scores


def joined(parts: Sequence[Scored]) -> Scored:
    """Join batches into float32 outputs (trial, output) and labels (trial, target), on the CPU."""
    outputs, y = (torch.cat(tensors).cpu() for tensors in zip(*parts, strict=True))
    return outputs.float(), y.reshape(len(y), -1)

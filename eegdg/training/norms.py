"""Estimate the running statistics of a network's normalisation layers afresh.

Those that training leaves were taken with dropout on, which widens a layer's input. In prediction the layer
then shrinks its output. That seldom changes a class, but it shifts and flattens a predicted value.
"""

from collections.abc import Collection, Iterable
from typing import Any

import torch
from torch import nn

from eegdg.core.batch import View
from eegdg.core.model import Model


@torch.no_grad()
def refresh_norms(model: Model, batches: Iterable[View], frozen: Collection[nn.Module] = ()) -> None:
    """Set each running statistic to its mean over `batches`, with dropout off, as it is in prediction."""
    norms: list[Any] = [each for each in model.modules() if hasattr(each, "momentum") and each not in frozen]
    if not norms:
        return
    momenta = [norm.momentum for norm in norms]
    modes = {module: module.training for module in model.modules()}
    model.eval()
    for count, view in enumerate(batches, 1):
        for norm in norms:
            norm.momentum = 1 / count
            nn.Module.train(norm)
        model(view.x, view.domain)
    for norm, momentum in zip(norms, momenta, strict=True):
        norm.momentum = momentum
    for module, training in modes.items():
        module.training = training

"""Put a decoder's networks on a device.

Preprocessors, alignment references and models that are fitted in one call stay on the CPU, as in training.
So their float64 and eigendecompositions work whatever the device has.
"""

from __future__ import annotations

from copy import deepcopy
from dataclasses import replace
from typing import TYPE_CHECKING

import torch

from eegdg.core.errors import UserError
from eegdg.core.model import FittedModel, Model
from eegdg.core.notices import Notice, warn
from eegdg.decoder.voters import CPU, Voters, device_of

if TYPE_CHECKING:
    from eegdg.decoder.decoder import Decoder

Device = str | torch.device


def usable_device(device: Device) -> torch.device:
    """Return the device with its index. `auto` is a CUDA GPU if there is one, and otherwise the CPU."""
    if device == "auto":
        device = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        probe = torch.zeros(1).to(torch.device("cuda" if device == "gpu" else device))
        probe.cpu()
    except Exception as error:  # each backend has its own type of error
        raise UserError(
            f"The device {device!r} cannot be used here ({_first_line(error)}). "
            "Choose cpu, auto, or a device that PyTorch sees, such as cuda, cuda:1 or mps."
        ) from None
    return probe.device


def on_device(decoder: Decoder, device: torch.device) -> Decoder:
    """Return a decoder that runs on `device`. A network that fails there stays on the CPU."""
    shape = decoder.pipeline.shapes[-1]
    models: list[tuple[Model, int]] = []
    for spec, (model, domains) in zip(decoder.specs, decoder.models, strict=True):
        if device == CPU or isinstance(model, FittedModel):
            models.append((_moved(model, CPU), domains))
            continue
        try:
            placed = _moved(model, device)
            probe = torch.randn(2, *shape.size, generator=torch.Generator().manual_seed(0))
            Voters([placed], decoder.adapters, shape, leading=not models)(probe)
        except (RuntimeError, TypeError) as error:  # what torch raises for a missing operator or dtype
            text = f"The model '{spec.name}' scores on the CPU, since it fails on {device}"
            warn(Notice("device_fallback", f"{text} ({_first_line(error)})."))
            placed = _moved(model, CPU)
        models.append((placed, domains))
    return replace(decoder, models=tuple(models))


def _moved(model: Model, device: torch.device) -> Model:
    return model if device_of(model) == device else deepcopy(model).to(device)


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0][:200].removesuffix(".")

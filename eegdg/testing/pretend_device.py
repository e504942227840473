"""A second device without the hardware: fake tensors on `meta`, which have shapes and no values."""

import logging
import warnings
from typing import Any

import torch
from torch import Tensor, nn
from torch._subclasses import fake_tensor

from eegdg.core.batch import Batch
from eegdg.testing.step_harness import StepHarness

_READS_VALUES = (fake_tensor.DataDependentOutputException, fake_tensor.DynamicOutputShapeException)
_READING_WORDS = ("cannot be called on meta", "copy out of meta", ".numpy()", ".tolist()", "to numpy")


def step_on_meta(harness: StepHarness) -> Exception | None:
    """Move `harness` as `.to(device)` would, take a step, and return what it raises.

    The mode is not entered: tensors that a plugin makes on the CPU stay real and may be read, as on a GPU.
    """
    mode = fake_tensor.FakeTensorMode(allow_non_fake_inputs=True)

    def moved(tensor: Tensor) -> Tensor:
        return mode.from_tensor(torch.empty_like(tensor.detach(), device="meta"))

    copies: dict[Tensor, Any] = {}
    for module in list(harness.everything()):
        for name, weight in list(module.named_parameters(recurse=False, remove_duplicate=False)):
            copy = copies.setdefault(weight, nn.Parameter(moved(weight), weight.requires_grad))
            setattr(module, name, copy)
        for name, buffer in list(module.named_buffers(recurse=False, remove_duplicate=False)):
            setattr(module, name, moved(buffer))
    batch = Batch(**{name: view._map(moved) for name, view in harness.batch.items()})
    logger = logging.getLogger(fake_tensor.__name__)
    disabled, logger.disabled = logger.disabled, True
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for index in range(3):
                harness.gradients(batch, index)
    except Exception as error:
        return error
    finally:
        logger.disabled = disabled
    return None


def reads_values(error: Exception) -> bool:
    """Whether `error` comes from asking for a tensor's values, for which the host would wait."""
    return isinstance(error, _READS_VALUES) or any(words in str(error) for words in _READING_WORDS)

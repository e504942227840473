"""Dropout that draws one random byte per value."""

from typing import Annotated

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from eegdg.compiled.library import Kernels, has_kernels
from eegdg.core.arrays.tracing import is_concrete, is_tracing, is_transformed
from eegdg.ops.hooks import has_hooks

Probability = Annotated[float, Field(ge=0, lt=1)]
_KERNELS = Kernels("noise")
#: From so many 64-bit words, starting NumPy's generator repays itself.
_MANY_WORDS = 8192
#: The highest rate that a level of one byte can give.
_HIGHEST_RATE = 255 / 256


class Dropout(nn.Dropout):
    """`nn.Dropout`, with a mask that is several times cheaper on a CPU.

    A value is dropped when its byte is below a level. The level is `256 p`, rounded up or down at
    random on each call, so that the rate is exactly `p`.
    """

    def forward(self, x: Tensor) -> Tensor:
        if not self.training or self.p == 0:
            return x
        if not x.is_cpu or self.p > _HIGHEST_RATE or is_transformed(x):
            return super().forward(x)
        noise, level = self.draw(x)
        kept = noise.ge_(level)
        mask = torch.empty_like(x)
        mask.copy_(kept.as_strided(mask.shape, mask.stride()))
        if x.requires_grad:
            return x * mask.mul_(1 / (1 - self.p))
        return torch.addcmul(x.new_zeros(()), x, mask, value=1 / (1 - self.p), out=mask)

    def draw(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return at least one random byte for each value of `x`, and the level below which a byte drops."""
        count = (x.numel() + 7) // 8
        if count < _MANY_WORDS or not is_concrete(x):
            words = x.new_empty(count, dtype=torch.int64).random_(-(2**63), None)
        else:  # NumPy's generator is several times faster than torch's, which seeds it
            seed = int(x.new_empty((), dtype=torch.int64).random_())
            words = random_words(seed, count)
        level = torch.rand((), dtype=torch.float64).add_(256 * self.p).to(torch.uint8)
        return words.view(torch.uint8), level


def random_words(seed: int, count: int) -> Tensor:
    """Return the first 64-bit words of NumPy's SFC64 generator. The kernel gives the same words sooner."""
    generator = np.random.SFC64(seed)
    if not has_kernels():
        return torch.from_numpy(generator.random_raw(count))
    words = torch.empty(count, dtype=torch.uint64, device="cpu")
    state = torch.from_numpy(generator.state["state"]["state"])
    _KERNELS.run("noise_words", 1, count=count, state=state, out=words)
    return words


def may_drop_for(dropout: nn.Module) -> bool:
    """Return whether `dropout` drops anything now, and a kernel may do that for it, from its `draw`."""
    if not isinstance(dropout, Dropout) or has_hooks(dropout) or is_tracing():
        return False
    return dropout.training and 0 < dropout.p <= _HIGHEST_RATE

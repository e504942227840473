"""A depthwise convolution as one batched matrix product, which starts far sooner than oneDNN's kernel."""

import torch
import torch.nn.functional as F
from torch import Tensor

#: Outputs per block of the product.
BLOCK = 32


def toeplitz(kernels: Tensor) -> Tensor:
    """Turn kernels (map, lag) into matrices (map, lag + BLOCK - 1, BLOCK) whose column j is delayed by j."""
    return F.pad(kernels, (BLOCK - 1, BLOCK - 1)).unfold(1, BLOCK, 1).flip(2).contiguous()


def filter_rows(x: Tensor, matrices: Tensor, bias: Tensor, padding: int) -> Tensor:
    """Filter each row of `x` (map, time) after zero padding at both ends. `bias` is (map, 1, 1)."""
    span = matrices.shape[1]
    steps = x.shape[1] + 2 * padding - span + BLOCK
    to_whole_blocks = -steps % BLOCK
    blocks = torch.constant_pad_nd(x, (padding, padding + to_whole_blocks)).unfold(1, span, BLOCK)
    filtered = torch.baddbmm(bias, blocks.contiguous(), matrices)
    return filtered.flatten(1).narrow(1, 0, steps)

"""Symmetric matrices as vectors."""

import torch
from torch import Tensor


def upper(matrix: Tensor) -> Tensor:
    """The upper triangles of (..., n, n) symmetric matrices, row by row, as (..., n (n + 1) / 2).

    Entries off the diagonal are multiplied by the root of 2, so a vector has the norm of its matrix.
    """
    n = matrix.shape[-1]
    rows, columns = torch.triu_indices(n, n, device=matrix.device)
    entries = matrix.flatten(-2).index_select(-1, rows * n + columns)
    return entries * (1 + (rows != columns).to(matrix.dtype)).sqrt()

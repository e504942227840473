"""Symmetric matrices as vectors."""

import torch
from torch import Tensor


def upper(matrix: Tensor) -> Tensor:
    """Symmetric matrices as vectors: their upper triangles, row by row.

    Parameters
    ----------
    matrix : Tensor, shape (..., n, n)
        Symmetric.

    Returns
    -------
    Tensor, shape (..., n (n + 1) / 2)
        Entries off the diagonal are multiplied by the root of 2, so a vector has the norm of its matrix.

    Examples
    --------
    >>> import torch, eegdg
    >>> eegdg.geometry.upper(torch.tensor([[1.0, 1.0], [1.0, 3.0]]))
    tensor([1.0000, 1.4142, 3.0000])
    """
    n = matrix.shape[-1]
    rows, columns = torch.triu_indices(n, n, device=matrix.device)
    entries = matrix.flatten(-2).index_select(-1, rows * n + columns)
    return entries * (1 + (rows != columns).to(matrix.dtype)).sqrt()

"""Sums over the domains of a batch as matrix products, with no loop over pairs of domains."""

import torch
from torch import Tensor

from eegdg import View


def n_real(view: View) -> int:
    """The number of leading trials that belong to a subject, which leaves out those a transform made."""
    return len(view) - view.appended


def membership(blocks: tuple[int, ...], like: Tensor) -> Tensor:
    """(domain, trial): 1 where the trial lies in the domain's block, in the type and place of `like`."""
    return torch.block_diag(*(like.new_ones(1, size) for size in blocks))


def domain_means(values: Tensor, blocks: tuple[int, ...]) -> Tensor:
    """The mean of `values` (trial, ...) within each block: (domain, ...). Later rows are left out."""
    return torch.stack([part.mean(0) for part in values[: sum(blocks)].split(list(blocks))])


def mean_pair_distance(products: Tensor) -> Tensor:
    """The mean of `|u - v|^2` over pairs of domains, from their inner products (..., domain, domain)."""
    count = products.shape[-1]
    own = products.diagonal(dim1=-2, dim2=-1).sum(-1)
    return 2 * (count * own - products.sum((-2, -1))) / (count * (count - 1))

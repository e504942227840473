"""Split a forward pass over devices, and give each of them the whole result.

Every rank holds the same batch and computes the same loss. So any loss term, a third party's too,
has the value and gradient that it has on one device.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor, nn

from eegdg.core.batch import Outputs


def is_first_rank() -> bool:
    return not (dist.is_available() and dist.is_initialized()) or dist.get_rank() == 0


@dataclass(frozen=True)
class Shard:
    """This process's place among those that train one model."""

    rank: int = 0
    ranks: int = 1

    def run(self, model: nn.Module, x: Tensor, domain: Tensor | None) -> Outputs:
        """Run the model on this rank's share of the trials, and return the outputs for all of them."""
        if self.ranks == 1:
            return model(x, domain)
        # Strided, so that each rank's batch norm sees every view and domain; wrapped, to be equal in size.
        count = math.ceil(len(x) / self.ranks)
        rows = (torch.arange(count, device=x.device) * self.ranks + self.rank) % len(x)
        mine: Outputs = model(x[rows], None if domain is None else domain[rows])
        return mine.map(lambda tensor: _Gather.apply(tensor, self)[: len(x)])

    def gather(self, items: list[Any]) -> list[Any]:
        """Return the items of all ranks, in order of rank. A rank may have any number of them."""
        if self.ranks == 1:
            return items
        lists: list[Any] = [None] * self.ranks
        dist.all_gather_object(lists, items)
        return [item for each in lists for item in each]

    def deal(self, items: Sequence[Any]) -> list[Any]:
        """Return this rank's share, padded with None so that all ranks take as many steps."""
        mine = list(items[self.rank :: self.ranks])
        return mine + [None] * (math.ceil(len(items) / self.ranks) - len(mine))

    def average(self, tensors: Iterable[Tensor]) -> None:
        """Replace each tensor by its mean over the ranks."""
        if self.ranks > 1:
            for tensor in tensors:
                dist.all_reduce(tensor)
                tensor /= self.ranks

    def agree(self, tensors: Iterable[Tensor]) -> None:
        """Replace each tensor by that of rank 0."""
        if self.ranks > 1:
            for tensor in tensors:
                dist.broadcast(tensor, 0)


class _Gather(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, tensor: Tensor, shard: Shard) -> Tensor:
        ctx.shard = shard
        tensor = tensor.contiguous()
        parts = [torch.empty_like(tensor) for _ in range(shard.ranks)]
        dist.all_gather(parts, tensor)
        return torch.stack(parts, 1).flatten(0, 1)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        # All ranks hold this same gradient, so nothing is sent. DDP divides by their number.
        return grad[ctx.shard.rank :: ctx.shard.ranks] * ctx.shard.ranks, None

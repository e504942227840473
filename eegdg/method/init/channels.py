"""Carry weights from one cap to another: by name, and else by position."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from eegdg.core.errors import listed
from eegdg.preprocessing.montage import site_positions
from eegdg.recording.channels import normalise_all

#: A site that the other cap lacks is read from so many of its channels.
NEIGHBOURS = 3


@dataclass(frozen=True, eq=False)
class ChannelMap:
    """Matrices that carry weights from an old cap to a new one.

    filters: (old, new). A filter over the old channels, times this, is one over the new.
    values: (old, new), for what belongs to one channel, such as a scale. A column of zeros has no source.
    exact: whether the caps differ in order at most.
    """

    filters: Tensor
    values: Tensor
    exact: bool
    account: str


def map_channels(old: Sequence[str], new: Sequence[str]) -> ChannelMap:
    """Return how weights for the decoder's channels, `old`, become weights for the data's."""
    before, after = normalise_all(old, "the decoder"), normalise_all(new, "the data")
    filters, values = _weights(before, after), _weights(after, before).T
    shared = [name for name in after if name in before]
    exact = len(shared) == len(before) == len(after)
    dropped = [name for name, row in zip(before, filters, strict=True) if not row.any()]
    moved = [name for name in before if name not in after and name not in dropped]
    unused = [name for name, column in zip(after, filters.T, strict=True) if not column.any()]
    groups = {
        "of the decoder's mapped by position": moved,
        "of the decoder's dropped, for lack of a position": dropped,
        "new, with weights that start at zero": unused,
    }
    parts = [f"{len(names)} {what} ({listed(names, 6)})" for what, names in groups.items() if names]
    account = "; ".join([f"{len(shared)} matched by name", *parts])
    return ChannelMap(torch.tensor(filters), torch.tensor(values), exact, account)


def _weights(wanted: Sequence[str], present: Sequence[str]) -> np.ndarray:
    """Give each wanted channel as itself, or as a mean of its nearest, in a (wanted, present) matrix."""
    sites, weights = site_positions(), np.zeros((len(wanted), len(present)))
    placed = np.array([at for at, name in enumerate(present) if name in sites], int)
    for row, name in zip(weights, wanted, strict=True):
        if name in present:
            row[present.index(name)] = 1
        elif name in sites and len(placed):
            squares = np.array([np.sum((sites[present[at]] - sites[name]) ** 2) for at in placed])
            nearest = np.argsort(squares, kind="stable")[:NEIGHBOURS]
            row[placed[nearest]] = 1 / (squares[nearest] + 1e-12)
            row /= row.sum()
    return weights

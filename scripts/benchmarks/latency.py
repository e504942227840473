"""A network's time for one trial, on one thread, in evaluation mode."""

from collections.abc import Iterator
from functools import partial

import torch
from _networks import NETWORKS, ours, peer, peer_name
from _timing import duration, interleaved, sized, table


def rows() -> Iterator[list[str]]:
    for channels, times in sized([(64, 400), (22, 1000)], quick=[(2, 400)]):
        x = torch.randn(1, channels, times)
        for label in NETWORKS:
            rivals = {make.__name__: partial(make(label, channels, times).eval(), x) for make in (ours, peer)}
            with torch.inference_mode():
                mine, theirs = interleaved(rivals, rounds=9, turn=0.05).values()
            size = f"{channels} x {times}"
            yield [label, size, peer_name(label), duration(mine), duration(theirs), f"{theirs / mine:.1f}"]


if __name__ == "__main__":
    torch.set_num_threads(1)
    table(["network", "trial", "peer", "eegdg", "peer's time", "times faster"], rows())

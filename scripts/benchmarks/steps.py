"""One training step at batch 64 (forward, loss, backward, SGD): time, peak memory and arithmetic rate."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import accumulate
from unittest.mock import patch

import torch
import torch.nn.functional as F
from _networks import NETWORKS, ours, peer, peer_name
from _timing import duration, interleaved, sized, table
from torch import nn
from torch.utils.flop_counter import FlopCounterMode

from eegdg.compiled import library

TRIALS = sized(64, quick=16)
DEVICE = torch.device(os.environ.get("EEGDG_BENCHMARK_DEVICE", "cpu"))
#: Channels, samples and threads.
SETTINGS = sized([(64, 400, 1), (22, 1000, 1), (64, 400, 2)], quick=[(2, 400, 1)])


def training_step(model: nn.Module, channels: int, times: int) -> Callable[[], None]:
    x, y = torch.randn(TRIALS, channels, times, device=DEVICE), torch.randint(2, (TRIALS,), device=DEVICE)
    optimizer = torch.optim.SGD(model.to(DEVICE).parameters(), lr=0.01, momentum=0.9)

    def step() -> None:
        optimizer.zero_grad()
        outputs = model(x)
        F.cross_entropy(getattr(outputs, "logits", outputs), y).backward()
        optimizer.step()
        if DEVICE.type != "cpu":
            torch.accelerator.synchronize(DEVICE)

    return step


def matmul_rate() -> float:
    """Operations a second in a large float32 product, by the faster of torch's two libraries."""
    size = 1024
    a = torch.randn(size, size)
    pixels = a.view(16, 8, 8, size).permute(0, 3, 1, 2)
    seconds = interleaved({"blas": lambda: a @ a, "onednn": lambda: F.conv2d(pixels, a[:, :, None, None])})
    return 2 * size**3 / min(seconds.values())


def operations(step: Callable[[], None]) -> int:
    """Multiplications and additions in the products and convolutions of a step. FFTs are left out."""

    def products(a: list[int], b: list[int], *_: object, **__: object) -> int:
        return 2 * torch.Size(a).numel() * b[-1]

    def gradients(grad: list[int], x: list[int], weight: list[int], *rest: list, **_: object) -> int:
        return 2 * torch.Size([*grad, *weight[1:]]).numel() * sum(rest[-1][:2])

    def real_or_complex(a: torch.Tensor, b: torch.Tensor, **_: object) -> int:
        return products(a.shape, b.shape) * (4 if a.is_complex() else 1)

    real_or_complex._get_raw = True
    aten = torch.ops.aten
    # torch's own formulas ignore complex numbers, and groups in a convolution's gradient.
    formulas = {aten.mm: real_or_complex, aten.bmm: real_or_complex, aten.convolution_backward: gradients}
    # The counter cannot see into the compiled kernels, so it counts the products of torch's operations.
    counter = FlopCounterMode(display=False, custom_mapping=formulas)
    with counter, patch.object(library, "load", lambda: None):
        step()
    return counter.get_total_flops()


@contextmanager
def no_stderr() -> Iterator[None]:
    """The profiler announces itself from C++."""
    saved = os.dup(2)
    with tempfile.TemporaryFile() as sink:
        os.dup2(sink.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(saved, 2)
            os.close(saved)


def peak_memory(step: Callable[[], None]) -> str:
    """The most that a step has allocated at once, beyond its input and weights."""
    with no_stderr(), torch.autograd.profiler.profile(profile_memory=True) as profile:
        step()
    events = [event for event in profile.kineto_results.events() if event.name() == "[memory]"]
    changes = [event.nbytes() for event in sorted(events, key=lambda event: event.start_ns())]
    return f"{max(accumulate(changes)) / 1e6:.0f} MB"


def rows(channels: int, times: int, rate: float | None, rounds: int) -> Iterator[list[str]]:
    """With no `rate`, the columns that only a CPU has are left out."""
    for label in NETWORKS:
        torch.manual_seed(0)
        mine, theirs = (training_step(make(label, channels, times), channels, times) for make in (ours, peer))
        seconds = interleaved({"ours": mine, "peer": theirs}, rounds=rounds, turn=0.25)
        row = [label, peer_name(label), duration(seconds["ours"]), duration(seconds["peer"])]
        row.append(f"{seconds['peer'] / seconds['ours']:.1f}")
        if rate:
            bound = operations(mine) / rate
            row += [peak_memory(mine), peak_memory(theirs), duration(bound), f"{seconds['ours'] / bound:.1f}"]
        yield row


def main() -> None:
    header = ["network", "peer", "eegdg", "peer's time", "times faster"]
    if DEVICE.type != "cpu":
        for channels, times in dict.fromkeys(each[:2] for each in SETTINGS):
            print(f"{channels} x {times}, on {DEVICE}\n")
            table(header, rows(channels, times, None, 5))
        return
    header += ["peak memory", "peer's memory", "at matmul rate", "times that"]
    for index, (channels, times, threads) in enumerate(SETTINGS):
        torch.set_num_threads(threads)
        rate = matmul_rate()
        print(f"{channels} x {times}, {threads} thread(s), matmul at {rate / 1e9:.0f} GFLOP/s\n")
        table(header, rows(channels, times, rate, 3 if index else 5))


if __name__ == "__main__":
    main()

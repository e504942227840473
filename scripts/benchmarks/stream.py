"""The time from a chunk of raw samples to its prediction, on one thread.

A chunk is a quarter of a second of 64 channels at 160 Hz, and completes one window of 4 s at 100 Hz.
"""

import tempfile
import warnings
from collections.abc import Iterator

import numpy as np
import torch
from _timing import clock, duration, sized, table

import eegdg

#: Cleaning is off, since it would refuse the white noise that these benchmarks send.
BRIEF = {
    "data": {"subjects": 4, "sessions": 1, "trials": 8, "channels": 64, "causal": True, "clean": False},
    "protocol": {"folds": 2},
    "trainer": {"max_epochs": 1},
}
CHUNKS, WARM_UP = sized(1000, quick=2), 20


def latencies(decoder: eegdg.Decoder) -> list[str]:
    stream, seconds = decoder.stream(sfreq=160, step=0.25), []
    for chunk in np.random.default_rng(0).normal(0, 10, (CHUNKS + WARM_UP, 64, 40)):
        start = clock()
        stream.push(chunk)
        seconds.append(clock() - start)
    return [duration(value) for value in np.percentile(seconds[WARM_UP:], [50, 99])]


def rows() -> Iterator[list[str]]:
    for method in ("methods/erm", "methods/mirror-multiscale"):
        with tempfile.TemporaryDirectory() as scratch:
            eegdg.fit(method, BRIEF, cache=f"{scratch}/cache", out=f"{scratch}/run")
            decoder = eegdg.Decoder.load(f"{scratch}/run/folds/fold1-seed0/decoder")
        personal = decoder.calibrate(np.random.default_rng(1).normal(0, 10, (20, 64, 400)))
        yield [method, "calibrated", *latencies(personal)]
        yield [method, "running", *latencies(decoder)]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    table(["Decoder", "Alignment", "Median", "99th percentile"], list(rows()))

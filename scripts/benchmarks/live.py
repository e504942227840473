"""From a window's last sample to its published prediction, over real liblsl; and memory over an hour.

`eegdg live` runs in its own process. This one sends 64 channels at 160 Hz in chunks of 50 ms, and times each
prediction from the push of its last sample until an inlet has it. Then it sends an hour at full speed.
All of it runs in the private network of scripts/private-lsl.
"""

import os
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from _timing import duration, table
from stream import BRIEF

import eegdg
from eegdg.live import lsl

RATE, CHUNK, WINDOW, STEP = 160, 8, 640, 40
TIMED = 120


def megabytes(process: subprocess.Popen) -> str:
    pages = int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])
    return f"{pages * os.sysconf('SC_PAGE_SIZE') / 1e6:.1f} MB"


def measure(folder: str, minutes: int) -> list[str]:
    channels, clock = eegdg.Decoder.load(folder).info["channels"], lsl.library().local_clock
    outlet = lsl.outlet("amp", "EEG", channels, RATE, "float32", "uV")
    command = [sys.executable, "-m", "eegdg", "live", folder, "--stream=amp", "--outlet=p"]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        inlet = lsl.Receiver(lsl.find("p", "", 120, threading.Event()))
        assert inlet.reconnected() and outlet.wait_for_consumers(60)
        rng, start, sent, read = np.random.default_rng(0), clock(), 0, 0

        def exchange(count: int) -> float:
            """Send samples, and give the seconds until the predictions that they complete are back."""
            nonlocal sent, read
            chunk, stamps = (
                rng.normal(0, 10, (count, 64)).astype("f"),
                start + (sent + np.arange(count)) / RATE,
            )
            sent, before = sent + count, clock()
            outlet.push_chunk(chunk, stamps)
            while read <= (sent - WINDOW) // STEP:
                read += len(inlet.pull(60)[1])
                assert not inlet.lost
            return clock() - before

        exchange(WINDOW + 40 * STEP)
        delays = []
        while len(delays) < TIMED:
            time.sleep(CHUNK / RATE)
            seconds = exchange(CHUNK)
            delays += [] if sent % STEP else [seconds]
        memory = []
        for _ in range(60 * minutes):
            exchange(RATE)
            memory.append(megabytes(process))
        inlet.close()
    finally:
        process.terminate()
        process.wait()
    return [
        *map(duration, np.percentile(delays, [50, 99])),
        *([memory[300], memory[-1]] if minutes else ["", ""]),
    ]


def rows() -> Iterator[list[str]]:
    with tempfile.TemporaryDirectory() as scratch:
        eegdg.fit("methods/erm", BRIEF, cache=f"{scratch}/cache", out=f"{scratch}/run")
        general, personal = f"{scratch}/run/folds/fold1-seed0/decoder", f"{scratch}/personal"
        eegdg.Decoder.load(general).calibrate(np.random.default_rng(1).normal(0, 10, (20, 64, 400))).save(
            personal
        )
        yield ["calibrated", *measure(personal, 60)]
        yield ["running", *measure(general, 0)]


if __name__ == "__main__":
    if "--private" not in sys.argv:
        wrapper = Path(__file__).resolve().parents[1] / "private-lsl"
        sys.exit(subprocess.run([wrapper, sys.executable, __file__, "--private"]).returncode)
    warnings.simplefilter("ignore")
    table(["Alignment", "Median", "99th percentile", "Memory after 5 minutes", "After 60"], rows())

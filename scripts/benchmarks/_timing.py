"""Time rivals in turn, so that a change in the machine's load falls on all of them, and print tables."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from statistics import median

clock = time.process_time if os.environ.get("EEGDG_BENCHMARK_CLOCK") == "cpu" else time.perf_counter


def interleaved(
    rivals: Mapping[str, Callable[[], object]], *, rounds: int = 7, turn: float = 0.1
) -> dict[str, float]:
    """The median seconds of a call to each rival, after one call to warm up.

    In each round, every rival is called again and again until it has had `turn` seconds.
    """
    samples: dict[str, list[float]] = {name: [] for name in rivals}
    for call in rivals.values():
        call()
    for _ in range(rounds):
        for name, call in rivals.items():
            end = (now := clock()) + turn
            while True:
                call()
                before, now = now, clock()
                samples[name].append(now - before)
                if now >= end:
                    break
    return {name: median(seconds) for name, seconds in samples.items()}


def wall(*words: object) -> float:
    """The seconds that Python takes with these arguments, as a user would start it."""
    environment = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *map(str, words)], capture_output=True, text=True, env=environment)
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - start


def eegdg_command(*words: str) -> float:
    return wall("-m", "eegdg", *words)


def duration(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|", flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()

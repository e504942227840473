"""Time rivals in turn, so that a change in the machine's load falls on all of them, and print tables."""

import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from statistics import median
from typing import TypeVar

T = TypeVar("T")
QUICK = bool(os.environ.get("EEGDG_BENCHMARK_QUICK"))
clock = time.process_time if os.environ.get("EEGDG_BENCHMARK_CLOCK") == "cpu" else time.perf_counter


def sized(usual: T, *, quick: T) -> T:
    """Return a size of the benchmark, or the tiny one that stands in for it under `--quick`."""
    return quick if QUICK else usual


def interleaved(
    rivals: Mapping[str, Callable[[], object]], *, rounds: int = 7, turn: float = 0.1
) -> dict[str, float]:
    """The median seconds of a call to each rival, after one call to warm up.

    In each round, every rival is called again and again until it has had `turn` seconds.
    """
    samples: dict[str, list[float]] = {name: [] for name in rivals}
    if QUICK:
        rounds, turn = 1, 0
    else:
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


def python(*words: object, environment: Mapping[str, str] | None = None) -> str:
    """Return what a fresh Python prints for these arguments. `--quick` forks, to spare the imports."""
    arguments = [str(word) for word in words]
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        if QUICK:
            child = multiprocessing.get_context("fork").Process(
                target=_run_as_python, args=(arguments, output.fileno(), errors.fileno())
            )
            child.start()
            child.join()
            status = child.exitcode
        else:
            status = subprocess.call(
                [sys.executable, *arguments], stdout=output, stderr=errors, env=environment
            )
        if status:
            errors.seek(0)
            sys.exit(errors.read() or f"Python ended with status {status}.")
        output.seek(0)
        return output.read()


def _run_as_python(arguments: list[str], output: int, errors: int) -> None:
    os.dup2(output, 1)
    os.dup2(errors, 2)
    if arguments[0] == "-m":
        sys.argv = arguments[1:]
        runpy.run_module(arguments[1], run_name="__main__")
    elif arguments[0] == "-c":
        sys.argv = arguments[1:]
        exec(arguments[1], {})
    else:
        sys.argv = arguments
        runpy.run_path(arguments[0], run_name="__main__")


def wall(*words: object) -> float:
    """The seconds that Python takes with these arguments, as a user would start it."""
    environment = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}
    start = time.perf_counter()
    python(*words, environment=environment)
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

"""Worker processes, which are kept from job to job because importing torch takes seconds.

They are plain subprocesses. `multiprocessing` would run the caller's script again in each.
"""

import json
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from queue import SimpleQueue
from typing import Any

from eegdg.executors.rendezvous import Rendezvous
from eegdg.run.failure import Failure

#: Begins a worker's answer. Whatever else reaches its output, such as a site's greeting, is skipped.
ANSWER = b"eegdg-answer "
_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "from eegdg.executors.worker import serve; serve()"
)


class Worker:
    """It ends as soon as its input closes, so it cannot outlive this process, however that ends."""

    def __init__(self) -> None:
        self.answers: SimpleQueue[Failure | None] = SimpleQueue()
        #: The slot of its last job, whose GPU it has opened.
        self.slot: int | None = None
        self._early_output = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [sys.executable, "-u", "-c", _START, json.dumps([str(entry) for entry in sys.path])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._early_output,
        )
        threading.Thread(target=self._listen, daemon=True).start()

    def send(self, message: object) -> None:
        assert self._process.stdin is not None
        with suppress(OSError):  # it has died, which `how_it_ended` tells
            pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()

    def how_it_ended(self, wait: float = 0) -> str | None:
        """How it ended, or None if it is alive after `wait` seconds."""
        try:
            status = self._process.wait(wait)
        except subprocess.TimeoutExpired:
            return None
        if status >= 0:
            return f"exited with status {status}"
        hint = ", as happens when memory runs out" if -status == signal.SIGKILL else ""
        return f"was ended by signal {-status} ({signal.strsignal(-status)}){hint}"

    def early_output(self) -> str:
        """What it printed before its first job."""
        self._early_output.seek(0)
        return self._early_output.read().decode(errors="replace")

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()
        self._early_output.close()
        assert self._process.stdin is not None
        with suppress(OSError):
            self._process.stdin.close()

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as lines:
            for line in lines:
                if ANSWER in line and line.endswith(b"\n"):
                    fields = json.loads(line.partition(ANSWER)[2])
                    self.answers.put(fields and Failure(**fields))


class _Pool(threading.local):
    def __init__(self) -> None:
        self.idle: list[Worker] = []
        #: How many `kept` blocks are open.
        self.blocks = 0


_pool = _Pool()


@contextmanager
def kept(config: Mapping[str, Any] | None = None) -> Iterator[None]:
    """Keep idle workers until the outermost such block ends, and start now those that `config` will need."""
    _pool.blocks += 1
    try:
        for _ in range(_workers_needed(config) - len(_pool.idle) if config else 0):
            _pool.idle.append(Worker())
        yield
    finally:
        _pool.blocks -= 1
        while _pool.idle and not _pool.blocks:
            _pool.idle.pop().kill()


def take(slot: int) -> Worker:
    """An idle worker, preferably one that has served `slot`, or else a new one."""
    _pool.idle.sort(key=lambda worker: (worker.slot == slot, worker.slot is None))
    while _pool.idle and _pool.idle[-1].how_it_ended():
        _pool.idle.pop().kill()
    worker = _pool.idle.pop() if _pool.idle else Worker()
    worker.slot = slot
    return worker


def give_back(worker: Worker) -> None:
    if _pool.blocks:
        _pool.idle.append(worker)
    else:
        worker.kill()


def _workers_needed(config: Mapping[str, Any]) -> int:
    """A guess from a config that has not been checked yet."""
    jobs, devices, nodes = (
        config["jobs"],
        *(config["trainer"].get(key, 1) for key in ("devices", "num_nodes")),
    )
    if config["executor"]["name"] != "local" or not isinstance(jobs, int) or not isinstance(nodes, int):
        return 0
    if isinstance(devices, list):
        count = max(len(devices), jobs)
    else:
        count = jobs * (max(devices, 1) if isinstance(devices, int) else 1)
    if count * nodes <= 1:
        return 0
    launched = Rendezvous.detect()
    return min(count * nodes // launched.size if launched else count, os.cpu_count() or 1, 8)

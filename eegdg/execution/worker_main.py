"""The life of a worker process: take orders from the parent, and end when it does."""

import faulthandler
import json
import os
import pickle
import signal
import sys
import threading
import traceback
from contextlib import suppress
from dataclasses import asdict
from queue import SimpleQueue
from typing import Any, BinaryIO

from eegdg.core.imports import heavy_imports
from eegdg.execution.worker_pool import ANSWER
from eegdg.experiment.failure import Failure


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then stops its workers
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb", buffering=0)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    faulthandler.enable()
    messages: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=(incoming, messages), daemon=True).start()

    with heavy_imports():
        from eegdg.execution.worker_state import WorkerState

    state = WorkerState()
    while True:
        spec, rank_place = messages.get()
        try:
            spec.log.parent.mkdir(parents=True, exist_ok=True)
            with spec.log.open("ab") as log:
                for stream in (sys.stdout, sys.stderr):
                    os.dup2(log.fileno(), stream.fileno())
            failure = state.do(spec, rank_place)
        except Exception as error:
            failure = Failure.of(error)
            with suppress(OSError):
                traceback.print_exc()
        outgoing.write(ANSWER + json.dumps(failure and asdict(failure)).encode() + b"\n")


def _listen(incoming: BinaryIO, messages: SimpleQueue[Any]) -> None:
    try:
        while True:
            messages.put(pickle.load(incoming))
    finally:
        os._exit(1)

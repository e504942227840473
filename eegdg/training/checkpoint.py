"""One checkpoint file per stage: rewritten as training goes, and marked when it has finished."""

import io
import math
import signal
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from lightning import Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins.io import TorchCheckpointIO

from eegdg.core.errors import UserError
from eegdg.runtime.files import atomic

FORMAT = 1
#: The least time between two checkpoints, in seconds. An epoch can be shorter than a write.
INTERVAL = 2.0


class AtomicIO(TorchCheckpointIO):
    """Writes beside the final name, where a full disk shows as one, and loads tensors only."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        save(Path(path), checkpoint)

    def load_checkpoint(self, path: Any, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return load(Path(path))


class RecordEpochs(Checkpoint):
    """Reports each epoch's line of the curves, and rewrites the checkpoint at `path`, if there is one.

    Lightning calls a `Checkpoint` last, after the module has closed the epoch.
    """

    def __init__(self, path: Path | None, report: Callable[[dict[str, float]], None]) -> None:
        self._path, self._report, self._saved = path, report, -math.inf
        self._handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        # Lightning's own handler of SIGTERM would end an unfinished run with status 0.
        if self._handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self._handler)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        self._report(pl_module.history[-1])
        if self._path is None:
            return
        due = trainer.strategy.broadcast(time.monotonic() - self._saved >= INTERVAL)
        # After a stop there is nothing to continue: a resumed run would train past it.
        if due and not trainer.should_stop and trainer.current_epoch + 1 < (trainer.max_epochs or 0):
            trainer.save_checkpoint(self._path, weights_only=False)
            self._saved = time.monotonic()


def save(path: Path, content: dict[str, Any]) -> None:
    # Through memory, since torch's writer turns a full disk into an error about stream positions.
    buffer = io.BytesIO()
    torch.save({**content, "format": FORMAT}, buffer)
    with atomic(path) as partial:
        partial.write_bytes(buffer.getbuffer())


def load(path: Path) -> dict[str, Any]:
    try:
        return torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:
        raise UserError(
            f"The checkpoint {path} is damaged ({error}). Delete it to train that stage again."
        ) from error

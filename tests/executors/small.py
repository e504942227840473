"""A run of two short jobs, and callbacks that look inside its processes or disturb them."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import torch
from lightning import Callback

from eegdg.config.load import to_yaml
from eegdg.runtime.state import snapshot

SMALL = {
    "include": ["recipes/ensemble-paper"],  # it chooses an epoch, so validation is exercised too
    "data": {"subjects": 6, "sessions": 1, "trials": 12, "channels": 4, "window": [1, 2]},
    "protocol": {"folds": 2},
    "batch": {"size": 16},
    "trainer": {"max_epochs": 3},
}


def callback(kind, **arguments):
    return {"trainer": {"callbacks": [{"class_path": f"{__name__}.{kind.__name__}", "init_args": arguments}]}}


class Record(Callback):
    """Saves what each rank holds: the gradients of its first step, and all its weights at the end."""

    def __init__(self, folder):
        self.folder, self.gradients = Path(folder), None

    def on_before_optimizer_step(self, trainer, module, optimizer):
        found = {name: w.grad.clone() for name, w in module.named_parameters() if w.grad is not None}
        self.gradients = self.gradients or found

    def on_train_end(self, trainer, module):
        seen = {"gradients": self.gradients, "weights": snapshot(module), "history": module.history}
        torch.save(seen, self.folder / f"{module.seed}-rank{trainer.global_rank}of{trainer.world_size}.pt")


class Fail(Callback):
    """Ends the first job that finds the file `flag`, by an error or by killing a rank."""

    def __init__(self, flag, rank=None, keep=False):
        self.flag, self.rank, self.keep = Path(flag), rank, keep

    def on_train_epoch_start(self, trainer, module):
        if trainer.current_epoch == 1 and self.rank in (None, trainer.global_rank) and self.flag.exists():
            if not self.keep:
                self.flag.unlink()
            if self.rank is None:
                raise ZeroDivisionError("on purpose")
            os.kill(os.getpid(), signal.SIGKILL)


class Hold(Callback):
    """Waits in the second epoch until `folder/go` exists, and leaves its process id there."""

    def __init__(self, folder):
        self.folder = Path(folder)

    def on_train_epoch_start(self, trainer, module):
        if trainer.current_epoch == 1:
            (self.folder / f"{os.getpid()}.pid").touch()
            wait_for((self.folder / "go").exists)


def wait_for(condition, seconds=240):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end, "it never happened"
        time.sleep(0.05)


def held(folder):
    return [int(path.stem) for path in folder.glob("*.pid")]


def fit_command(folder, *configs):
    words = ["fit", f"--out={folder / 'run'}"]
    for index, config in enumerate(configs):
        (folder / f"{index}.yaml").write_text(to_yaml(config))
        words.append(f"--config={folder}/{index}.yaml")
    return words


def environment():
    """In which a new process finds these callbacks."""
    paths = [str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH")]
    return {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, paths))}


def start(folder, *configs):
    """`eegdg fit` into `folder/run`, as a process in a group of its own, as under a shell."""
    words = [sys.executable, "-m", "eegdg", *fit_command(folder, *configs)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    # A test run that was started in the background ignores Ctrl-C, and would pass that on.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return subprocess.Popen(words, env=environment(), start_new_session=True, **pipes)
    finally:
        signal.signal(signal.SIGINT, before)


def predictions(folder):
    return (folder / "predictions.csv").read_text()

"""One fold of the default method, with eight times the channels: 8 subjects of 45 trials, on one thread."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import torch
from _timing import clock, duration, table

from eegdg.config.load import load_config
from eegdg.execution.run_job import train_job
from eegdg.experiment.plan import make_plan
from eegdg.experiment.run import open_run

EPOCHS = 120


def seconds(channels: int, epochs: int = EPOCHS) -> list[float]:
    """Until the first epoch has ended, from there to the last, and from there to the scores."""
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "trials.npz")
        x = torch.randn(360, channels, channels) / channels**0.5 + torch.eye(channels)
        x = 10 * (x[:8].repeat_interleave(45, 0) @ torch.randn(360, channels, 400)).numpy()
        np.savez(path, x=x, y=torch.arange(360) % 2, subject=torch.arange(360) // 45, sfreq=100)
        config = {"data": {"path": str(path)}, "trainer": {"max_epochs": epochs}, "cache": scratch}
        run, ends = open_run(make_plan(load_config([config])), Path(scratch, "run")), []
        start = clock()
        train_job(run, run.jobs[0], lambda row, done: ends.append(clock()))
        return [ends[0] - start, ends[-1] - ends[0], clock() - ends[-1], clock() - start]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    seconds(8, 1)
    few, many = seconds(32), seconds(256)
    parts = ("alignment and the first epoch", "the other epochs", "scoring", "all")
    rows = (
        [part, duration(a), duration(b), f"{b / a:.1f}"] for part, a, b in zip(parts, few, many, strict=True)
    )
    table(["Part", "32 channels", "256 channels", "Times as long"], rows)

"""An epoch through Lightning and the plugins, beside a bare loop on the same model.

An epoch is eight steps of batch 64 and a pass over 180 validation trials, at 64 channels by 400 samples.
Ours also writes its checkpoints.
"""

import tempfile
from itertools import pairwise
from pathlib import Path
from statistics import median

import numpy as np
import torch
import torch.nn.functional as F
from _timing import clock, duration, sized, table

import eegdg
from eegdg.config.load import load_config
from eegdg.run.plan import make_method
from eegdg.training.fit_fold import FoldTraining

TRAIN, VALIDATION, EPOCHS = sized((540, 180, 60), quick=(64, 16, 2))


def bare_epoch(x, y, variant):
    model = eegdg.create(
        "models", "eegnet", n_channels=64, n_times=400, n_classes=2, sfreq=100, variant=variant
    )
    optimizer = torch.optim.SGD(model.parameters(), 0.01, momentum=0.9, weight_decay=0.01, foreach=True)

    def epoch():
        model.train()
        for rows in torch.randperm(TRAIN)[: TRAIN // 64 * 64].split(64):
            optimizer.zero_grad()
            F.cross_entropy(model(x.index_select(0, rows)).logits, y[rows]).backward()
            torch.nn.utils.clip_grad_value_(model.parameters(), 0.1)
            optimizer.step()
        model.eval()
        with torch.inference_mode():
            logits = torch.cat([model(part).logits for part in x[TRAIN:].split(128)])
            return float((logits.argmax(1) == y[TRAIN:]).float().mean())

    return epoch


def compare(variant):
    """A bare epoch runs between any two of ours, and each is timed without the other."""
    x, y = torch.randn(TRAIN + VALIDATION, 64, 400), torch.arange(TRAIN + VALIDATION) % 2
    trials, rows = eegdg.Trials.from_arrays(x.numpy(), y.numpy(), sfreq=100), np.arange(len(x))
    fold = eegdg.Fold(name="fold", train=rows[:TRAIN], validation=rows[TRAIN:], test=rows[:0])
    config = {"preprocess": False, "model": {"variant": variant}, "trainer": {"max_epochs": EPOCHS}}
    bare, marks = bare_epoch(x, y, variant), []

    def between(row, done):
        start = clock()
        bare()
        marks.append((start, clock()))

    with tempfile.TemporaryDirectory() as folder:
        FoldTraining(
            make_method(load_config(["recipes/ensemble-paper", config])),
            trials,
            fold,
            0,
            Path(folder),
            between,
        ).shared()
    theirs = median(end - start for start, end in marks[1:])
    ours = median(after[0] - before[1] for before, after in pairwise(marks))
    return f"EEGNet, {variant}", duration(theirs), duration(ours), f"{ours / theirs - 1:+.0%}"


if __name__ == "__main__":
    torch.set_num_threads(1)
    table(["Model", "Bare loop", "eegdg", "Overhead"], map(compare, ("stock", "ensemble")))

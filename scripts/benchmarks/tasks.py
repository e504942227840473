"""Each task's default method beside a pyRiemann pipeline: fit, and predict on a new person.

Both get the same arrays of noise, ten people to train on and one to score, on one thread. The peers are the
plain pipelines of docs/results.md.
"""

import warnings

import numpy as np
import torch
from _timing import duration, interleaved, sized, table

import eegdg
from studies import peers as plain

PEOPLE, HERTZ = sized(10, quick=2), [13, 17, 21]
#: Our method, the peer, one person's trials (trial, channel, time), their rate, and the classes in turn.
TASKS = {
    "P300": (
        "evoked",
        "xDAWN, tangent space",
        plain.xdawn_tangent,
        (300, 16, 100),
        100,
        ["nontarget"] * 5 + ["target"],
    ),
    "SSVEP": (
        *("ssvep", "filter bank, tangent space", lambda: plain.filter_bank_tangent(HERTZ, 200, 8)),
        *((48, 8, 800), 200, list(map(str, HERTZ))),
    ),
    "diagnosis": ("resting", "tangent space", plain.tangent, (60, 19, 400), 100, ["a", "b"]),
    "motor imagery": ("tangent-space", "tangent space", plain.tangent, (46, 64, 400), 100, ["left", "right"]),
}


def row(task: str) -> list[str]:
    method, title, peer, (trials, *size), sfreq, classes = TASKS[task]
    trials = sized(trials, quick=12)
    x = np.random.default_rng(0).normal(0, 10, ((PEOPLE + 1) * trials, *size))
    (new, x), groups = np.split(x, [trials]), np.repeat(np.arange(PEOPLE), trials)
    y = np.resize(classes, len(x))
    ours = eegdg.EEGDGClassifier(f"methods/{method}", sfreq=sfreq, overrides={"preprocess.align": False})
    theirs = peer()
    fits = interleaved({"ours": lambda: ours.fit(x, y, groups), "peer": lambda: theirs.fit(x, y)}, rounds=3)
    answers = interleaved({"ours": lambda: ours.predict(new), "peer": lambda: theirs.predict(new)}, rounds=3)
    cells = [f"{duration(each['ours'])}, {duration(each['peer'])}" for each in (fits, answers)]
    ratios = [f"{each['peer'] / each['ours']:.1f}" for each in (fits, answers)]
    return [task, f"`{method}`", title, cells[0], ratios[0], cells[1], ratios[1]]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    header = [
        "Task",
        "Ours",
        "Peer",
        "Fit: ours, peer",
        "Times faster",
        "Predict: ours, peer",
        "Times faster",
    ]
    table(header, map(row, TASKS))

"""What an accuracy is worth in bits a minute."""

import math

import numpy as np
import pandas as pd
from scipy.special import xlogy

from eegdg import Result, Section, growth_figure

#: Seconds between one trial and the next, for the gaze to move.
PAUSE = 0.5
_LENGTH, _RATE = "Window length (s)", "Transfer rate (bits/min)"


def transfer_rate(accuracy: np.ndarray, classes: int, seconds: np.ndarray) -> np.ndarray:
    """Return Wolpaw's information transfer rate in bits a minute, which is 0 up to chance.

    With accuracy `P` among `N` classes, a trial carries `log2 N + P log2 P + (1 - P) log2((1 - P) / (N - 1))`
    bits, and takes `seconds` and the `PAUSE`.
    """
    right = np.clip(accuracy, 1 / classes, 1)
    nats = np.log(classes) + xlogy(right, right) + xlogy(1 - right, (1 - right) / (classes - 1))
    return nats.clip(min=0) / np.log(2) * 60 / (seconds + PAUSE)


def transfer_rate_section(result: Result) -> Section | None:
    """Draw the transfer rate against the window's length. A model of one length gets its accuracy alone."""
    targets = list(result["data"]["classes"].values())
    if len(targets) != 1 or len(targets[0]) < 2:
        return None
    try:
        lengths = result["window_lengths"]
    except KeyError:
        return _one_length(result)
    lines = []
    for length in lengths:
        for subject, accuracy in length["subjects"].items():
            lines.append((length["seconds"], subject, accuracy))
    table = pd.DataFrame(lines, columns=[_LENGTH, "subject", "accuracy"]).dropna()
    if table[_LENGTH].nunique() < 2:
        return _one_length(result)
    classes = len(targets[0])
    table[_RATE] = transfer_rate(table["accuracy"].to_numpy(float), classes, table[_LENGTH].to_numpy())
    caption = (
        f"Wolpaw's rate for {classes} classes, with {PAUSE} s between trials. The peak is a maximum over "
        "test scores: choose a length with a sweep over data.window."
    )
    figure = growth_figure(table, _LENGTH, {_RATE: (0, math.inf)})
    return Section("transfer-rate", "Information transfer rate", caption, figure)


def _one_length(result: Result) -> Section:
    caption = (
        "This model takes one trial length. For accuracy against length, run "
        "eegdg sweep --over 'data.window=[[0, 1], [0, 2], [0, 4]]' with this config."
    )
    table = pd.DataFrame({"Window": ["The whole trial"], "Accuracy": [result.metrics["accuracy"]]})
    return Section("one-length", "By window length", caption, table)

"""Trial tables for protocol tests."""

from itertools import product

import numpy as np
import pandas as pd


def make_table(subjects=6, sessions=2, runs=2, trials=10, windows=1, classes=2, dataset="d", seed=0):
    """Subjects and sessions are counts, or lists of ids. Each run has balanced classes in a random order."""
    rng = np.random.default_rng(seed)
    ids = [[str(i + 1) for i in range(n)] if isinstance(n, int) else n for n in (subjects, sessions, runs)]
    rows = [
        (dataset, *run, trial, window, 4.0 * trial + window, label)
        for run in product(*ids)
        for trial, label in enumerate(rng.permutation(np.arange(trials) % classes))
        for window in range(windows)
    ]
    columns = ["dataset", "subject", "session", "run", "trial", "window", "onset", "y_label"]
    return pd.DataFrame(rows, columns=columns)


def two_datasets(**shape):
    parts = [
        make_table(["a1", "a2", "a3"], dataset="a", **shape),
        make_table(["b1", "b2"], dataset="b", **shape),
    ]
    return pd.concat(parts, ignore_index=True)

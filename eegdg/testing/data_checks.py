"""Checks on datasets and protocols."""

from itertools import product

import numpy as np
import pandas as pd

from eegdg.core.targets.classes import Classes
from eegdg.core.trials import IDENTITY, TARGET, Trials, content_digest
from eegdg.protocols.fold_checks import PARTS, check_folds, overlap
from eegdg.testing.sample import Case, require

_FINER = ("none", "subject", "session", "run")


def dataset_shapes(case: Case) -> None:
    trials = case.build().load()
    require(isinstance(trials, Trials), "`load` must return eegdg.Trials. See `Trials.from_arrays`.")
    table, size = trials.table, trials.x.shape
    require(len(size) in (2, 3), f"x is {size}, not (trial, channel, time) or (trial, feature).")
    require(size[0] == len(table) > 0, f"x has {size[0]} trials and the table {len(table)} rows.")
    require(len(size) == 2 or len(set(trials.channels)) == size[1], "Each channel needs a name of its own.")
    missing = [
        name for name in (*IDENTITY, *(f"y_{target}" for target in trials.targets)) if name not in table
    ]
    require(not missing, f"The table lacks the columns {', '.join(missing)}.")
    for name in IDENTITY[:4]:
        require(all(isinstance(value, str) for value in table[name].unique()), f"Each {name} must be text.")
    require(not table.duplicated(list(IDENTITY[:6])).any(), "Two rows name the same trial and window.")
    for name, target in trials.targets.items():
        y = table[f"y_{name}"]
        if isinstance(target, Classes):
            inside = y.between(-1, len(target) - 1).all()
            require(inside, f"y_{name} must be an index into its {len(target)} classes, or -1.")
        else:
            require(not np.isinf(y).any(), f"y_{name} must hold finite numbers, or NaN.")
    for start in range(0, len(table), 256):
        x = trials.x[start : start + 256]
        require(x.dtype == np.float32 and np.isfinite(x).all(), "x must hold finite float32 values.")
    require(len(size) == 2 or x.std() > 1e-3, "The signal is flat or in volts. Give microvolts.")


def dataset_repeatability(case: Case) -> None:
    first, second = (content_digest(case.build(seed).load()) for seed in (0, 1))
    require(first == second, "Two loads give different trials. Seed a generator of its own.")


def protocol_shapes(case: Case) -> None:
    table = _table()
    check_folds(case.build().split(table), table)
    require(table.equals(_table()), "It changes the table that it is given.")


def protocol_labels(case: Case) -> None:
    protocol, table = case.build(), _table()
    found = overlap(protocol.split(table), table)
    require(
        _FINER.index(found) <= _FINER.index(protocol.shares),
        f"Labelled trials share a {found} with the test trials, and `shares` is '{protocol.shares}'.",
    )


def protocol_repeatability(case: Case) -> None:
    first, second = (
        [
            (fold.name, *(getattr(fold, part).tolist() for part in PARTS))
            for fold in case.build(seed).split(_table())
        ]
        for seed in (0, 1)
    )
    require(first == second, "Two splits differ. Seed a generator of its own.")


def _table() -> pd.DataFrame:
    """Two datasets of three subjects, each with three sessions of two runs."""
    places = product("123456", "123", "12", range(10))
    rows = [("a" if who < "4" else "b", who, session, run, i, 0, 8.0 * i) for who, session, run, i in places]
    table = pd.DataFrame(rows, columns=list(IDENTITY))
    return table.assign(**{f"y_{TARGET}": table["trial"] % 2})


DATASET = {"shapes": dataset_shapes, "repeatability": dataset_repeatability}
PROTOCOL = {"shapes": protocol_shapes, "labels": protocol_labels, "repeatability": protocol_repeatability}

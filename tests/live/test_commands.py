"""Probabilities become commands once a class has held its threshold for the dwell."""

import numpy as np
import pandas as pd
import pytest

from eegdg import Classes, UserError, Value
from eegdg.live.commands import Commands

TARGETS = {"label": Classes(["left", "right", "rest"])}


def rows_of(p, step=0.25):
    frame = pd.DataFrame(TARGETS["label"].columns(np.asarray(p, float)))
    return frame.assign(target="label", onset=np.arange(len(p)) * step).to_dict("records")


@pytest.mark.parametrize("seed", range(5))
def test_a_command_is_a_class_that_was_sure_in_every_window_of_the_dwell(seed):
    rng = np.random.default_rng(seed)
    p = np.repeat(rng.dirichlet([0.4] * 3, 60), rng.integers(1, 7, 60), axis=0)
    threshold, held = rng.uniform(0.5, 0.9), rng.integers(0, 4)
    sure = pd.DataFrame(p[:, :2] >= threshold, columns=["left", "right"]).rolling(held + 1).min() == 1
    expected = sure.idxmax(axis=1).where(sure.any(axis=1), "none").tolist()
    assert list(map(Commands(TARGETS, threshold, held * 0.1, 0.1), rows_of(p, 0.1))) == expected
    assert set(expected) == {"left", "right", "none"}


def test_a_missing_window_or_answer_starts_the_dwell_anew():
    rows = rows_of([[0.9, 0.1, 0]] * 10)
    rows[6]["prediction"] = None
    del rows[3]
    given = list(map(Commands(TARGETS, None, 0.25, 0.25), rows))
    assert given == ["none", "left", "left", "none", "left", "none", "none", "left", "left"]


@pytest.mark.parametrize(
    ("targets", "threshold", "dwell", "step", "message"),
    [
        (TARGETS, 70, None, 0.25, "probability"),
        (TARGETS, float("nan"), None, 0.25, "probability"),
        (TARGETS, 0.7, -1, 0.25, "seconds"),
        (TARGETS, 0.7, 1, None, "--step"),
        ({"label": Value("age")}, 0.7, None, 0.25, "the value 'age'"),
    ],
)
def test_what_cannot_give_commands_is_refused(targets, threshold, dwell, step, message):
    with pytest.raises(UserError, match=message):
        Commands(targets, threshold, dwell, step)

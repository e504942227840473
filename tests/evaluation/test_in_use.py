"""The figures of the score in use, on windows whose answers are known."""

import numpy as np
import pandas as pd
import pytest

from eegdg import Classes
from eegdg.evaluation.in_use import Timed, measures
from eegdg.recording.recipe import Recipe

RECIPE = Recipe(window=(0, 2))
#: Tasks of 4 s at 10 and 30 s, so their windows end by 15 and 35 s. The rest at 20 s is no task.
TRIALS = pd.DataFrame({"onset": [10.0, 20, 30], "end": [14.0, 24, 34], "label": ["left", "rest", "right"]})


def figures(*spans):
    """Score a minute of windows that say rest, but for `spans` of (first end, last end, class)."""
    ends = 2 + np.arange(120) / 2
    rows = pd.DataFrame({"onset": ends - 2, "prediction": "rest"})
    for first, last, name in spans:
        rows.loc[(ends >= first) & (ends <= last), "prediction"] = name
    return measures([Timed("1", Classes(["left", "right", "rest"]), rows, TRIALS)], RECIPE, 0.5)


def test_delay_changes_and_false_commands():
    found = figures((11, 15, "left"), (21, 22.5, "right"), (32, 34, "right"), (50, 50, "left"))
    assert (found["delay"], found["reached"], found["changes_per_minute"]) == (1.5, 1, 8)
    assert found["minutes_outside"] == pytest.approx(50 / 60)
    assert found["false_commands_per_minute"] == pytest.approx(2 / (50 / 60))
    assert found["false_share"] == pytest.approx(5 / 100)
    curve = {point["seconds"]: point["accuracy"] for point in found["by_time"]}
    assert [curve[seconds] for seconds in (0, 0.5, 1, 2, 4, 5, 6)] == [0, 0, 0.5, 1, 1, 0.5, 0]
    assert found["at_cue"] == {"seconds": 2, "accuracy": 1}


def test_a_decoder_that_is_stuck_is_neither_quick_nor_quiet():
    found = figures((0, 100, "left"))
    assert (found["delay"], found["reached"], found["false_share"]) == (None, 0, 1)


def test_a_window_with_no_answer_is_a_guess_and_no_command():
    found = figures((0, 100, None))
    assert found["at_cue"]["accuracy"] == pytest.approx(1 / 3)
    assert (found["changes_per_minute"], found["false_commands_per_minute"]) == (0, 0)

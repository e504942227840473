import numpy as np
import pandas as pd
import pytest
from recording_files import make_raw, save

from eegdg import UserError
from eegdg.config.tasks import task_named
from eegdg.datasets.files import Files
from eegdg.datasets.task_events import task_events
from eegdg.recording.recording import make_cues


def cues(counts):
    events = np.repeat(list(counts), list(counts.values()))
    return make_cues(events, np.arange(len(events)))


@pytest.mark.parametrize(
    ("task", "counts", "expected"),
    [
        (
            "p300",
            {"Non-Target": 5, "Stimulus/Target": 5, "x": 9},
            {"Non-Target": "nontarget", "Stimulus/Target": "target"},
        ),
        ("p300", {"1": 5, "2": 20, "99": 1, "Response/R 1": 5}, {"2": "nontarget", "1": "target"}),
        ("p300", {"house": 9, "face": 8}, {"face": "face", "house": "house"}),
        ("p300", {"square": 9, "rt": 8}, None),
        ("p300", {"1": 9, "2": 9, "3": 9}, None),
        (
            "ssvep",
            {"13Hz": 3, "stim_8.5hz": 3, "Rest": 3, "7": 3},
            {"stim_8.5hz": "8.5", "13Hz": "13", "Rest": "rest"},
        ),
        ("ssvep", {"13": 3, "17": 3, "21": 3}, {"13": "13", "17": "17", "21": "21"}),
        ("ssvep", {"11": 3, "12": 3, "13": 3}, None),
        ("ssvep", {"1": 3, "13": 3, "17": 3}, None),
    ],
)
def test_what_is_plain(task, counts, expected):
    assert task_events(task_named(task), [cues(counts)]) == expected


def test_a_code_that_repeats_a_name_is_no_further_event():
    both = pd.concat([cues({"a": 9, "b": 3}), cues({"1": 9, "2": 3})])
    assert task_events(task_named("p300"), [both]) == {"a": "nontarget", "b": "target"}


def test_files_infer_events_only_for_a_task_and_say_so(tmp_path):
    files = Files(path=save(make_raw(events="111211121112"), tmp_path / "a.fif"))
    with pytest.raises(UserError, match=r"data\.events is required"):
        files.load()
    files._task = task_named("p300")
    trials = files.load()
    assert (trials.classes, trials.y.tolist()) == (("nontarget", "target"), [0, 0, 0, 1] * 3)
    assert "1 is nontarget, 2 is target" in trials.warnings[0]
    assert trials.recipe["events"] == {"1": "nontarget", "2": "target"}

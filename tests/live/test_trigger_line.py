import numpy as np
import pytest

from eegdg.core.notices import collected
from eegdg.io.triggers import trigger_cues
from eegdg.live.trigger_line import TriggerLine

RATE = 1000
LINES = {
    "a port that settles": ([(0, 9), (1, 1), (3, 20), (2, 1), (0, 9)], ["3"]),
    "an overlap": ([(0, 9), (1, 20), (3, 10), (1, 10), (0, 9)], ["1", "3"]),
    "on at the start": ([(2, 20), (0, 9), (1, 9), (0, 9)], ["1"]),
    "single samples": ([(0, 9), (1, 1), (0, 9), (2, 1), (0, 9)] * 40, ["1", "2"] * 40),
    "states": ([(1, 9), (2, 9), (1, 9), (2, 9)], ["2", "1", "2"]),
}


@pytest.mark.parametrize("size", [1, 7, 5000])
@pytest.mark.parametrize("name", LINES)
def test_a_line_in_chunks_has_the_events_of_its_file(name, size):
    runs, events = LINES[name]
    codes, line, found = np.repeat(*zip(*runs, strict=True)), TriggerLine(RATE), []
    stamps = np.arange(len(codes)) / RATE
    for at in range(0, len(codes), size):
        found += line.push(codes[at : at + size], stamps[at : at + size], stamps[at : at + size][-1])
    assert [event for _, event in found] == events
    with collected():
        onsets = list(trigger_cues(codes, RATE, "file")["onset"])
    assert [stamp for stamp, _ in found] == onsets


def test_a_sender_of_changes_alone_needs_no_further_sample():
    line = TriggerLine(RATE)
    assert line.push(np.array([0, 2]), np.array([0.0, 1.0]), 1.0) == []
    assert line.push(np.empty(0), np.empty(0), 1.2) == [(1.0, "2")]

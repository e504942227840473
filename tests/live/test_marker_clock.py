import numpy as np
import pytest

from eegdg.core.notices import collected
from eegdg.live.marker_clock import MarkerClock

SENT = np.arange(2.5, 40, 2.5)


def passed(offsets, speed=1, chunk=0.05, stall=(0, 0)):
    """The times of sending of the markers that are let through. No signal arrives during `stall`."""
    clock, found = MarkerClock(1), []
    markers = list(zip(SENT, np.broadcast_to(offsets, SENT.shape), strict=True))
    with collected():
        for now in np.arange(chunk, 80, chunk):
            while markers and markers[0][0] <= now:
                sent, offset = markers.pop(0)
                clock.add(100 + sent + offset, str(sent))
            if not stall[0] < now < stall[1]:
                clock.hear(100 + now, now / speed)
                found += [float(event) for _, event in clock.due(100 + now)]
    return found


@pytest.mark.parametrize("offset", [-0.5, 0, 0.5])
@pytest.mark.parametrize("how", [{}, {"speed": 20}, {"chunk": 2}, {"stall": (10, 22)}])
def test_a_stall_long_chunks_and_a_fast_replay_cost_no_marker(offset, how):
    assert passed(offset, **how) == list(SENT)


@pytest.mark.parametrize("offset", [-30, -3, -1.3, 1.3, 3, 30])
def test_a_stall_does_not_hide_a_wrong_clock(offset):
    assert passed(offset) == passed(offset, stall=(10, 22)) == []


def test_one_late_marker_costs_no_other():
    assert passed(np.where(SENT == 10, -4, 0)) == [sent for sent in SENT if sent != 10]

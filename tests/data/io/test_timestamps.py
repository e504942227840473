import numpy as np
import pytest

from eegdg.data.io.layout import Layout
from eegdg.data.io.timestamps import counter_gaps, in_seconds, timing

EVEN = np.arange(7680) / 256
LATE = np.random.default_rng(0).exponential(0.006, 7680)
STAMPED = {
    "exactly": EVEN,
    "to the millisecond": EVEN.round(3),
    "by packet, on arrival": EVEN + np.repeat(LATE[::12], 12),
    "in bursts": np.repeat(EVEN[::12] + LATE[::12], 12),
    "with a stall": np.maximum(EVEN + LATE, np.where(EVEN > 20, 20.5, 0)),
}


@pytest.mark.parametrize("stamped", STAMPED)
def test_lost_packets_and_pauses_are_breaks_and_jitter_is_not(stamped):
    stamps = 5000 + STAMPED[stamped]
    whole = timing(stamps, None, "a", Layout())
    assert (whole.sfreq, whole.breaks) == (256, ())
    broken = timing(np.r_[stamps[:1200], stamps[1212:3600], stamps[3600:] + 60], None, "a", Layout())
    assert (broken.sfreq, broken.breaks) == (256, (1200, 3588))


def test_single_samples_restarts_and_whole_seconds():
    assert timing(np.delete(EVEN.round(3), [500, 900]), 256, "a", Layout()).breaks == (500, 899)
    restarting = timing(np.tile(EVEN[:200], 4), None, "a", Layout())
    assert (restarting.sfreq, restarting.breaks) == (256, (200, 400, 600))
    coarse = timing(np.floor(0.3 + np.arange(7600) / 250), None, "a", Layout())
    assert (coarse.sfreq, coarse.breaks) == (250, ())


def test_a_rate_that_the_stamps_contradict():
    found = timing(EVEN, 500, "a", Layout())
    assert (found.sfreq, found.notices[0].kind) == (256, "rate_mismatch")
    assert timing(EVEN, 500, "a", Layout(sfreq=500.0)).sfreq == 500


def test_the_unit_of_stamps():
    for scale in (1, 1e3, 1e6):
        np.testing.assert_allclose(in_seconds(EVEN * scale, None), EVEN)
    assert in_seconds(np.arange(100.0), None) is None
    assert in_seconds(np.arange(100) / 10, None) is None


def test_counters_wrap():
    counter = np.arange(0, 2000, 2) % 256
    assert (counter_gaps(counter), counter_gaps(np.delete(counter, [50, 256]))) == ([], [50, 255])
    assert counter_gaps(np.repeat(counter, 2)) == []

import numpy as np
import pytest

from eegdg.live.marker_stream import MarkerStream


def received(values, stamps, rate, size=1):
    """The events of a stream that arrives `size` samples at a time."""
    values, stamps = np.array(values).reshape(len(stamps), -1), np.array(stamps, float)
    width = f"<channel_count>{values.shape[1]}</channel_count>"
    stream, found = MarkerStream(f"<info>{width}<nominal_srate>{rate}</nominal_srate></info>"), []
    for at in range(0, len(stamps), size):
        found += stream.push(values[at : at + size], stamps[at : at + size], stamps[at : at + size][-1])
    return found + stream.push(np.empty(0), np.empty(0), stamps[-1] + 1)


@pytest.mark.parametrize("rate", [0, 1, 100])
def test_each_marker_is_an_event_whatever_rate_the_stream_states(rate):
    codes, stamps = [2, 2, 1, 0, 1, 1] * 3, 500.0 + 4 * np.arange(18)
    assert received(codes, stamps, rate) == list(zip(stamps, map(str, codes), strict=True))


def test_a_marker_of_a_clock_that_is_ahead_does_not_wait_for_its_stamp():
    stream = MarkerStream("<info><channel_count>1</channel_count><nominal_srate>100</nominal_srate></info>")
    found = stream.push(np.array([2]), np.array([530.0]), 500)
    assert found + stream.push(np.empty(0), np.empty(0), 500.5) == [(530, "2")]


def test_times_beside_a_marker_are_no_part_of_its_name():
    stamps = np.array([500.0, 505, 510])
    found = received(np.c_[1.7e9 + stamps, [1, 2, 1], stamps], stamps, 0)
    assert found == [(500, "1"), (505, "2"), (510, "1")]


@pytest.mark.parametrize("size", [1, 7, 5000])
def test_a_sampled_line_has_an_event_for_each_pulse(size):
    codes = np.repeat([0, 1, 0, 1, 0, 2, 0], 20)
    assert received(codes, np.arange(140) / 100, 100, size) == [(0.2, "1"), (0.6, "1"), (1.0, "2")]


@pytest.mark.parametrize("size", [1, 5000])
def test_each_channel_of_a_sampled_stream_is_a_line(size):
    lines = np.c_[np.repeat([0, 1, 0, 0, 0], 20), np.repeat([0, 0, 0, 1, 0], 20), np.sin(np.arange(100))]
    assert received(lines, 500 + np.arange(100) / 100, 100, size) == [(500.2, "1"), (500.6, "CH2=1")]

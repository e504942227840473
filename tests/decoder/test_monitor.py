import mne
import numpy as np
import pytest

from eegdg.core.notices import sent_to
from eegdg.decoder.checks.monitor import SignalMonitor

NAMES = ["C3", "Cz", "C4", "Pz", "Oz"]
NOISE = np.random.default_rng(0).normal(0, 10, (5, 9000))


def heard(x, size=10**6, names=NAMES, sfreq=100):
    notices, monitor = [], SignalMonitor(names, sfreq)
    with sent_to(notices.append):
        for start in range(0, x.shape[1], size):
            monitor.push(x[:, start : start + size])
    return notices


def changed(rows, factor, *spans):
    x = NOISE.copy()
    for start, stop in spans:
        x[rows, 100 * start : 100 * stop] *= factor
    return x + 5000 * np.arange(5)[:, None]  # amplifiers' offsets


@pytest.mark.parametrize(
    ("rows", "factor", "kind", "words"),
    [
        (2, 0, "dead_channel", "Channel C4 of the stream has been flat or NaN since about 20 s"),
        (2, np.nan, "dead_channel", "Channel C4"),
        (2, 0.02, "dead_channel", "Channel C4 of the stream has been nearly flat since about 20 s"),
        (2, 50, "noisy_channel", "Channel C4"),
        (slice(3), 0, "dead_channel", "Channel C3, Cz, C4"),
        (slice(5), 0, "dead_channel", "Every channel"),
        (slice(5), 5, "gain_change", "a factor of 5 at about 20 s"),
        (slice(5), 1e-6, "gain_change", "at about 20 s"),
    ],
)
def test_an_event_gives_one_notice_whatever_the_chunks(rows, factor, kind, words):
    x = changed(rows, factor, (20, 90))
    [notice] = heard(x)
    assert notice.kind == kind and words in notice and heard(x, 37) == [notice]


@pytest.mark.parametrize(("factor", "kind"), [(0, "dead_channel"), (50, "noisy_channel")])
def test_a_channel_that_recovers_and_fails_again_is_two_events(factor, kind):
    assert [notice.kind for notice in heard(changed(1, factor, (10, 50), (70, 90)))] == [kind] * 2


def test_a_channel_that_is_dead_from_the_start_or_flickers_is_one_event():
    assert len(heard(changed(1, 0, (0, 90)))) == len(heard(changed(1, 0, (10, 13), (15, 18), (20, 30)))) == 1


def test_a_short_artefact_is_no_event():
    assert heard(changed(slice(5), 30, (20, 23))) == heard(changed(0, 0, (20, 21))) == []


def test_real_eeg_gives_no_notice(shared_data):
    raw = mne.io.read_raw(shared_data / "formats/eeglab/eeglab_data.set", verbose="error")
    assert heard(raw.get_data(), names=raw.ch_names, sfreq=raw.info["sfreq"]) == []

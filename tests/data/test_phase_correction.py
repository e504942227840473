import mne
import numpy as np
import pytest

from eegdg.decoder.inputs.new_trials import new_trials
from eegdg.decoder.inputs.window_stream import WindowStream
from eegdg.recording.recipe import REVISION, Recipe

CHANNELS = ("Fz", "Cz")


def streamed(recipe, x, size):
    stream, windows = WindowStream(recipe, CHANNELS, 250, step=None), []
    for onset in (10, 20):
        stream.mark(onset, "a")
    for start in range(0, x.shape[1], size):
        windows += list(stream.push(x[:, start : start + size]).x)
    return np.array(windows)


@pytest.mark.parametrize(
    "filters",
    [
        {"band": (0.3, 20)},
        {"band": (1, 30), "filter": "fir"},
        {"band": (None, 20), "baseline": (-0.2, 0)},
        {"band": (4, None), "notch": (50,)},
    ],
)
def test_a_streamed_response_has_the_shape_that_zero_phase_filters_give(filters):
    seconds = np.arange(250 * 40) / 250 % 10
    wave = 8 * np.exp(-(((seconds - 0.3) / 0.04) ** 2)) - 6 * np.exp(-(((seconds - 0.2) / 0.025) ** 2))
    x = np.outer([1, -0.5], wave + 0.1 * np.sin(2 * np.pi * 7 * seconds)) + 40
    settings = {
        "channels": CHANNELS,
        "sfreq": 100,
        "window": (0, 1),
        "targets": {"label": ("a", "b")},
        **filters,
    }
    new, old = (Recipe(**settings, revision=revision).to_json() for revision in (REVISION, 2))
    raw = mne.io.RawArray(x * 1e-6, mne.create_info(list(CHANNELS), 250, "eeg"), verbose="error")
    expected = new_trials(new, raw.set_annotations(mne.Annotations([10, 20], 0, "a"))).x[:]
    errors = [
        np.abs(streamed(recipe, x, 100) - expected).max() / np.abs(expected).max() for recipe in (new, old)
    ]
    assert errors[0] < 0.05 and errors[1] > 0.3
    assert np.array_equal(streamed(new, x, 100), streamed(new, x, 10**6))

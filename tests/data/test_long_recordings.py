"""A recording that is worked on in pieces, through scratch files, gives what it gives whole."""

import mne
import numpy as np
import pytest
from decoder.conftest import run, study  # noqa: F401
from decoder.study import CHANNELS, p, recording

from eegdg import Decoder
from eegdg.core.arrays import large_arrays
from eegdg.core.notices import collected
from eegdg.io.formats.mne_formats import from_mne
from eegdg.preprocessing.study.subject import prepare
from eegdg.recording.recipe import Recipe


def shrink(monkeypatch, large=20_000):
    monkeypatch.setattr(large_arrays, "LARGE", large)
    monkeypatch.setattr(large_arrays, "PIECE", 3000)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"causal": True, "moving_standardisation": 0.01},
        {"filter": "fir", "baseline": (None, 0.2), "reject_amplitude": 60},
        {"sfreq": 128, "notch": (50,), "sliding": (1, 0.25)},
    ],
)
@pytest.mark.parametrize("broken", [False, True])
def test_pieces_give_the_same_trials_and_digest(options, broken, monkeypatch):
    raw = recording(1, 1)
    if broken:
        raw.annotations.append(33.31, 0, "EDGE boundary")
        raw = mne.io.RawArray(
            np.where(abs(raw.times - 91) < 0.3, np.nan, raw.get_data()), raw.info
        ).set_annotations(raw.annotations)
    usual = {"band": (4, 38), "sfreq": 100, "window": (0, 2), "reference": "average", "revision": 2}
    recipe = Recipe(events={"T1": "a", "T2": "b"}, channels=tuple(CHANNELS[1:]), **usual | options)
    with collected() as of_whole:
        whole = prepare("1", [from_mne(raw, "r", Recipe(revision=3))], recipe)
    shrink(monkeypatch)
    stored = from_mne(raw, "r", Recipe(revision=3))
    with collected() as of_pieces:
        pieced = prepare("1", [stored], recipe)
    assert isinstance(stored.signal, np.memmap) and 4 * np.prod(pieced.x.shape) > large_arrays.LARGE
    np.testing.assert_allclose(pieced.x[:], whole.x[:], atol=1e-4)
    assert (pieced.digest, list(of_pieces)) == (whole.digest, list(of_whole))


@pytest.mark.filterwarnings("ignore:The decoder is not calibrated")
@pytest.mark.parametrize(("adapt", "tolerance"), [(None, 0.1), (["running_alignment", "adabn"], 1e-4)])
@pytest.mark.slow
def test_many_windows_are_scored_in_pieces(run, adapt, tolerance, monkeypatch):  # noqa: F811
    decoder, raw = Decoder.load(run / "decoder"), recording(5, 1)
    whole = decoder.predict(raw, step=0.5, adapt=adapt)
    shrink(monkeypatch, 500_000)
    np.testing.assert_allclose(p(decoder.predict(raw, step=0.5, adapt=adapt)), p(whole), atol=tolerance)

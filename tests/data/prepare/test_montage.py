from itertools import pairwise

import mne
import numpy as np
import pytest
from recording_files import (
    CHANNELS,
    changed,
    kinds,
    load_file,
    make_raw,
    mne_epochs,
    pulses,
    save,
    save_arrays,
)

from eegdg import UserError

CAP = [
    "Fp1",
    "Fp2",
    "F7",
    "F3",
    "Fz",
    "F4",
    "F8",
    "T7",
    "C3",
    "Cz",
    "C4",
    "T8",
    "P7",
    "P3",
    "Pz",
    "P4",
    "P8",
    "O1",
    "O2",
]


def test_a_bad_channel_stays_out_of_the_average_as_in_mne(tmp_path):
    raw = make_raw()
    before = load_file(save(raw, tmp_path / "a.fif"), reference="average")
    raw.info["bads"] = ["C4"]
    trials = load_file(save(raw, tmp_path / "a.fif"), reference="average", interpolate=False)
    np.testing.assert_allclose(trials.x[:], mne_epochs(raw.set_eeg_reference(verbose="error")), atol=1e-3)
    assert kinds(trials) == ["bad_channel"] and trials.digest != before.digest


@pytest.mark.parametrize(
    ("channels", "reference"),
    [(CAP[:15], None), (CAP[:16], "average"), ([f"{a}-{b}" for a, b in pairwise(CAP)], None)],
)
def test_only_a_full_cap_gets_the_average_by_default(channels, reference, tmp_path):
    path = save(make_raw(channels=channels), tmp_path / "a.fif")
    auto, explicit = load_file(path, reference="auto"), load_file(path, reference=reference)
    assert auto.recipe == explicit.recipe and auto.digest == explicit.digest and kinds(auto) == []
    assert np.allclose(auto.x[:].mean(1), 0, atol=1e-4) == (reference == "average")


@pytest.mark.parametrize("epoched", [False, True])
def test_projectors_are_applied_as_by_mne(epoched, tmp_path):
    raw, path = make_raw(), tmp_path / "a.fif"
    raw.add_proj(mne.compute_proj_raw(raw, n_eeg=2, verbose="error"), verbose="error")
    epochs = mne.Epochs(raw, tmin=0, tmax=4, baseline=None, proj=False, verbose="error")
    (epochs if epoched else raw).save(path, verbose="error")
    np.testing.assert_allclose(
        load_file(path, channels=["C3", "Cz"]).x[:], mne_epochs(raw)[:, 1:3], atol=1e-3
    )


def test_biosemis_letters_are_not_sites(tmp_path):
    cap = mne.channels.make_standard_montage("biosemi128")
    raw = make_raw(channels=cap.ch_names, events="12")
    raw = changed(raw, np.array(list(cap.get_positions()["ch_pos"].values())) @ raw.get_data()[:3] * 10)
    raw.info["bads"] = ["C6", "B5"]
    path = save(raw.set_montage(cap), tmp_path / "a.fif")
    expected = mne_epochs(raw.copy().interpolate_bads(verbose="error"))
    np.testing.assert_allclose(load_file(path, interpolate=True).x[:], expected, atol=0.02)
    with pytest.raises(UserError, match=r"C3, C4 are no 10-05 sites.*rename='\{C3: C3, C4: C4\}'"):
        load_file(path, channels=["C3", "C4"])
    assert kinds(load_file(path, channels=["C3", "C4"], rename={"C3": "C3", "C4": "C4"})) == []
    assert (
        kinds(load_file(path, channels=["C3", "C4"], rename={"D19": "C3", "B22": "C4", "C3": "x", "C4": "y"}))
        == []
    )
    raw.info["bads"] = ["C6"]
    with pytest.raises(UserError, match="Cannot interpolate C6"):
        load_file(save(raw.set_montage(None), path), interpolate=True)


def test_the_average_of_a_small_cap_is_reported(tmp_path):
    path = save(make_raw(), tmp_path / "a.fif")
    assert kinds(load_file(path, channels=CHANNELS[:4], reference="average")) == []
    assert kinds(load_file(path, channels=CHANNELS[:3], reference="average")) == ["few_channel_reference"]


def test_codes_and_counters_among_the_channels_are_reported(tmp_path):
    raw = make_raw()
    signal = raw.get_data()
    signal[0], signal[5] = pulses(raw, [1, 2] * 4) * 1e-6, np.arange(raw.n_times) % 256 * 1e-6
    trials = load_file(save(changed(raw, signal), tmp_path / "a.fif"))
    assert kinds(trials) == ["not_like_eeg"] and "counts up: FC5, Pz." in trials.warnings[0]


def test_no_unit_is_advised_where_none_would_help(tmp_path):
    save_arrays(tmp_path / "a.npz", X=1e-13 * np.random.default_rng(0).standard_normal((8, 6, 512)))
    [notice] = load_file(tmp_path / "a.npz", events=None).warnings
    assert notice.fix.startswith("No data.unit explains")

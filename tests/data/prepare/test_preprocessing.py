import numpy as np
import pytest
from recording_files import AS_STORED, CHANNELS, EVENTS, changed, make_raw, save

from eegdg.datasets.files import Files
from eegdg.datasets.simulated import Simulated
from eegdg.preprocessing import filters
from eegdg.recording.channels import normalise


@pytest.fixture
def load(tmp_path):
    def load(raw, **options):
        return Files(path=save(raw, tmp_path / "a.fif"), events=EVENTS, **{**AS_STORED, **options}).load()

    return load


def epochs(raw):
    rate = round(raw.info["sfreq"])
    return np.stack([raw.get_data()[:, at * rate : (at + 4) * rate] * 1e6 for at in range(2, 42, 5)])


def sines(sfreq, *frequencies):
    raw = make_raw(sfreq=sfreq)
    wave = sum(np.sin(2 * np.pi * hz * raw.times) for hz in frequencies)
    return changed(raw, np.outer(np.arange(1, 7), wave) * 1e-5)


@pytest.mark.parametrize("name", ["Fc5.", "EEG FC5-Ref", "FC5", "eeg fc5-LE", " FC5 "])
def test_spellings_of_a_channel(name):
    assert normalise(name) == "FC5"
    assert normalise("FC5-C3") != "FC5"


@pytest.mark.parametrize("reference", ["average", ["Pz", "Cz"]])
def test_reference_and_band_equal_mne(reference, load):
    raw = make_raw()
    ours = load(raw, reference=reference, band=(8, 30))
    raw.set_eeg_reference(reference, verbose="error").filter(8, 30, method="iir", verbose="error")
    np.testing.assert_allclose(ours.x[:], epochs(raw), atol=1e-3)
    assert ours.lookahead


def test_pick_and_rename(load):
    trials = load(make_raw(), rename={"fc6": "T4"}, channels=["t8", "C3"])
    np.testing.assert_allclose(trials.x[:], epochs(make_raw())[:, [4, 1]], atol=1e-4)
    assert trials.channels == ("T8", "C3")


def test_interpolation_recovers_a_smooth_field(load):
    from eegdg.preprocessing.rebuilding import site_positions

    names = [*CHANNELS, "Fz", "F3", "F4", "P3", "P4", "CP1", "CP5", "FC1", "T7", "T8"]
    raw = make_raw(channels=names)
    raw = changed(raw, np.array([site_positions()[name] for name in names]) @ raw.get_data()[:3] * 10)
    trials = load(raw.copy().drop_channels("C3"), channels=names, interpolate=True)
    assert np.corrcoef(trials.x[:][:, 1].ravel(), epochs(raw)[:, 1].ravel())[0, 1] > 0.99


@pytest.mark.parametrize("sfreq", [160, 250, 512])
def test_resampling_keeps_time_and_does_not_alias(sfreq, load):
    np.testing.assert_allclose(
        load(sines(sfreq, 10.3, 75), sfreq=100).x[:], epochs(sines(100, 10.3)), atol=0.3
    )


@pytest.mark.parametrize("causal", [False, True])
def test_notch_and_resampling_keep_the_rest(causal, load):
    x = load(sines(250, 10, 50, 100), notch=50, sfreq=128, causal=causal).x[:][:, 0]
    size = 2 * np.abs(np.fft.rfft(x, norm="forward")).mean(0)
    assert size[40] == pytest.approx(10, rel=0.02)
    assert np.delete(size, 40).max() < 0.05


def test_moving_standardisation_equals_pandas():
    import pandas as pd

    x = pd.DataFrame(np.random.default_rng(0).normal(50, 10, (500, 3)))
    centred = x - x.ewm(alpha=0.01).mean()
    expected = centred / np.maximum(np.sqrt((centred**2).ewm(alpha=0.01).mean()), 1e-4)
    np.testing.assert_allclose(filters.MovingStandardiser(0.01)(x.to_numpy().T), expected.T, atol=1e-6)


def test_rejection(load):
    raw = make_raw()
    signal = raw.get_data()
    signal[0, 8 * 128] = 5e-4
    raw = changed(raw, signal)
    raw.annotations.append([15.9, 21.2, 23], [0.5, 0.5, 1], ["BAD_blink", "bad", "cough"])

    def lost(**options):
        return sorted(set(range(8)) - set(load(raw, **options).table["trial"]))

    assert "1 of 8 trials are marked as bad" in load(raw, reject_annotations=False).warnings[0]
    assert lost(reject_annotations=False) == []
    assert lost(reject_amplitude=200) == lost(reject_amplitude=200, moving_standardisation=True) == [1, 2]
    assert lost() == lost(reject_annotations=True) == [2]
    assert lost(reject_annotations=["Cough"]) == [4]


def test_sliding_windows_belong_to_their_trial(load):
    trials = load(make_raw(), window=(1, 4), sliding=(2, 0.5))
    assert trials.table[["trial", "window"]].values.tolist()[2:5] == [[0, 2], [1, 0], [1, 1]]
    np.testing.assert_allclose(trials.x[4], epochs(make_raw())[1, :, 192:448], atol=1e-4)


def test_trials_past_the_end_are_reported(load):
    trials = load(make_raw(), window=(0, 7))
    assert len(trials) == 7
    assert "left out 1 of 8" in trials.warnings[0]


@pytest.mark.parametrize("sfreq", [64, 100, 160, 250])
@pytest.mark.parametrize("causal", [True, False])
def test_only_causal_filtering_has_no_lookahead(causal, sfreq, load):
    """The raw recording changes from the very sample at which the fourth trial ends."""
    options = {"band": (4, 30), "notch": 50, "sfreq": 100, "reference": "average", "causal": causal}
    options |= {"moving_standardisation": True, "interpolate": ["Cz"]}
    raw = make_raw(sfreq=sfreq)
    signal = raw.get_data()
    signal[:, 21 * sfreq :] = make_raw(1, sfreq=sfreq).get_data()[:, 21 * sfreq :] * 5 + 1e-3
    before = load(raw, **options)
    x = before.x[:]
    after = load(changed(raw, signal), **options).x[:]
    assert np.array_equal(after[:4], x[:4]) == causal != before.lookahead
    assert not np.allclose(after[4], x[4])


@pytest.mark.slow
def test_simulated_subjects_have_weaker_rhythms_opposite_the_hand():
    trials = Simulated().load()
    assert trials.simulated and trials.table.groupby(["subject", "session"]).ngroups == 30
    power = np.log(trials.x[:].var(-1))
    side = power[:, trials.channels.index("C3")] - power[:, trials.channels.index("C4")]
    means = trials.table.assign(side=side).groupby(["subject", "y_label"])["side"].mean().unstack()
    assert (means[0] > means[1]).all()
    np.testing.assert_array_equal(Simulated(subjects="3").load().x[:], trials.x[128:192])

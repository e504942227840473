import mne
import numpy as np
import pytest
from recording_files import CHANNELS, kinds, load_file, make_raw, mne_epochs, save, save_arrays

from eegdg.decoder.inputs.new_trials import new_trials
from eegdg.decoder.inputs.window_stream import WindowStream


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return save(make_raw(), tmp_path_factory.mktemp("window") / "a.fif")


def save_epochs(path, tmin, tmax, sfreq=128):
    mne.Epochs(make_raw(sfreq=sfreq), tmin=tmin, tmax=tmax, baseline=None, verbose="error").save(
        path, verbose="error"
    )
    return path


@pytest.mark.parametrize("band", [(4, 38), (None, 30), (1, None)])
def test_the_fir_filter_is_mnes_default(band, path):
    expected = mne_epochs(make_raw().filter(*band, verbose="error"))
    np.testing.assert_allclose(load_file(path, band=band, filter="fir").x[:], expected, atol=1e-3)


def test_the_causal_fir_filter_is_mnes_of_minimum_phase(path):
    expected = mne_epochs(make_raw().filter(4, 38, phase="minimum", verbose="error"))
    trials = load_file(path, band=(4, 38), filter="fir", causal=True)
    np.testing.assert_allclose(trials.x[:], expected, atol=1e-3)
    assert not trials.lookahead


def test_epochs_are_filtered_and_corrected_as_by_mne(tmp_path):
    file = save_epochs(tmp_path / "a-epo.fif", -0.5, 2)
    epochs = mne.read_epochs(file, verbose="error").filter(4, 38, verbose="error")
    expected = epochs.apply_baseline((None, 0), verbose="error").get_data() * 1e6
    trials = load_file(file, band=(4, 38), filter="fir", window=None, baseline=(None, 0))
    np.testing.assert_allclose(trials.x[:], expected, atol=1e-3)
    assert trials.warnings == ()
    assert kinds(load_file(file, band=(0.5, 38), filter="fir", window=None)) == ["long_filter"]


@pytest.mark.parametrize("baseline", [(None, 0), (-0.1, 0), (-0.05, 0.3)])
@pytest.mark.parametrize("start", [-0.25, -0.1, -0.11])
def test_the_baseline_is_mnes_even_between_samples(start, baseline, path):
    trials = load_file(path, window=(start, start + 1), baseline=baseline)
    np.testing.assert_allclose(
        trials.x[:], mne_epochs(make_raw(), start, start + 1, baseline=baseline), atol=1e-3
    )


def test_sliding_windows_share_a_baseline_that_may_lie_outside_the_trial(path):
    expected = mne_epochs(make_raw(), -0.5, 3, baseline=(-0.5, 0))
    trials = load_file(path, window=(1, 3), sliding=(1, 1), baseline=(-0.5, 0), causal=True)
    np.testing.assert_allclose(
        np.concatenate([trials.x[::2], trials.x[1::2]], -1), expected[..., 192:], atol=1e-3
    )
    assert not trials.lookahead and load_file(path, window=(0, 1), baseline=(1, 2), causal=True).lookahead


@pytest.mark.parametrize("baseline", [(-0.5, 0), (None, None)])
def test_a_stream_repeats_the_fir_filter_and_the_baseline(baseline, path):
    trained = load_file(
        path, band=(4, 38), filter="fir", causal=True, sfreq=100, window=(0.5, 2), baseline=baseline
    )
    offline = new_trials(trained.recipe, make_raw(), step=0.5)
    stream = WindowStream(trained.recipe, CHANNELS, 128, step=0.5, unit="V")
    live = [stream.push(chunk) for chunk in np.array_split(make_raw().get_data(), 50, axis=1)]
    np.testing.assert_allclose(np.concatenate([one.x for one in live]), offline.x[:], atol=1e-4)
    np.testing.assert_allclose(
        offline.x[(offline.table["onset"] == 2.5).to_numpy()][0], trained.x[0], atol=1e-4
    )


@pytest.mark.parametrize("options", [{}, {"sfreq": 250}, {"baseline": (-0.1, 0)}, {"sliding": (0.4, 0.4)}])
def test_epochs_hold_the_window_that_they_were_cut_with(options, tmp_path):
    file = save_epochs(tmp_path / "a-epo.fif", -0.1, 0.7, 64)
    trials = load_file(file, window=(-0.1, 0.7), **{"sfreq": 100, **options})
    assert (len(trials) * trials.x.shape[2], trials.warnings) == (8 * 0.8 * trials.sfreq, ())


@pytest.mark.parametrize(
    ("lengths", "seconds", "said"),
    [
        ([4] * 7 + [0.25], 4, "0.25 s at 37 s"),
        ([4] * 7 + [0], 4, "0 s at 37 s"),
        ([2, 4] * 4, 2, "of 2 to 4 s"),
    ],
)
def test_events_of_different_lengths(lengths, seconds, said, tmp_path):
    raw = make_raw()
    raw.annotations.duration[:] = lengths
    save(raw, tmp_path / "a.fif")
    raw.annotations.duration[:] = seconds
    save(make_raw(1, channels=CHANNELS[1:]).set_annotations(raw.annotations), tmp_path / "b.fif")
    trials = load_file(tmp_path / "{subject}.fif", window=None, channels="common")
    assert trials.x.shape == (16, 5, 128 * seconds) and said in " ".join(trials.warnings)


@pytest.mark.parametrize(
    ("tmin", "window", "baseline"),
    [(-0.25, [-0.2, 0.5], [-0.2, 0]), (-0.125, [-0.12, 0.5], [-0.12, 0]), (0, [0, 0.5], None)],
)
def test_clip_cuts_the_window_and_the_baseline_to_the_epochs(tmin, window, baseline, tmp_path):
    save_arrays(tmp_path / "a.npz", samples=round((0.5 - tmin) * 128), tmin=tmin)
    save_arrays(tmp_path / "b.npz", 1, tmin=-1)
    options = {"events": None, "sfreq": 100, "people": "one_per_file"}
    trials = load_file(tmp_path, window=(-0.2, 0.8), baseline=(-0.2, 0), clip=True, **options)
    assert (trials.recipe["window"], trials.recipe.get("baseline")) == (window, baseline)
    assert set(kinds(trials)) == {"clipped_window"} and "clip" not in trials.recipe
    np.testing.assert_array_equal(
        trials.x[:], load_file(tmp_path, window=window, baseline=baseline, **options).x[:]
    )


@pytest.mark.parametrize(("gap", "duration", "seconds"), [(1.52, 0, 1.5), (5, 2, 2), (5, 0.01, 4), (1, 3, 1)])
def test_clip_to_the_cues(gap, duration, seconds, tmp_path):
    raw = make_raw().set_annotations(mne.Annotations(1 + gap * np.arange(8), duration, list("12") * 4))
    assert load_file(save(raw, tmp_path / "a.fif"), clip="cues").recipe["window"] == [0, seconds]

from dataclasses import replace

import mne
import numpy as np
import pytest
from recording_files import EVENTS, changed, kinds, load_file, make_raw, mne_epochs, save

from eegdg.decoder.inputs.new_trials import new_trials
from eegdg.io.formats.mne_formats import from_mne
from eegdg.preprocessing.study.subject import prepare
from eegdg.recording.recipe import Recipe

#: Just before the cue at 12 s, and within the trial at 22 s.
CUTS = [12 * 128 - 33, 23 * 128]
OTHERS = [0, 1, 2, 3, 5, 6, 7]


def paused(mark, duration=0):
    """Each pause moves the electrodes' offsets."""
    raw = make_raw()
    signal = raw.get_data()
    for cut in CUTS:
        signal[:, cut:] += np.arange(1, 7)[:, None] * 1e-3
    raw = changed(raw, signal)
    raw.annotations.append(np.array(CUTS) / 128, duration, mark)
    return raw


@pytest.mark.parametrize("method", ["iir", "fir"])
@pytest.mark.parametrize(
    ("mark", "duration"),
    [
        ("EDGE boundary", 0),
        ("BAD boundary", 0),
        ("boundary", 9),
        ("New Segment/", 0),
        ("32766", 0),
        ("-99", 0),
    ],
)
def test_each_stretch_is_filtered_as_by_mne(mark, duration, method, tmp_path):
    path = save(paused(mark, duration), tmp_path / "a.fif")
    expected = mne_epochs(paused("EDGE").filter(4, 38, method=method, verbose="error"))
    kept = load_file(path, band=(4, 38), filter=method, reject_annotations=False)
    np.testing.assert_allclose(kept.x[:], expected, atol=0.01)
    assert kinds(kept) == ["spans_break"] and "(trial 4)" in kept.warnings[0]
    assert load_file(path).table["trial"].tolist() == OTHERS


@pytest.mark.parametrize("causal", [False, True])
def test_resampling_keeps_the_cues_of_later_stretches_in_place(causal, tmp_path):
    options = {"band": (8, 30), "sfreq": 100, "causal": causal, "reject_annotations": False}
    clean = load_file(save(make_raw(), tmp_path / "a.fif"), **options)
    trials = load_file(save(paused("boundary"), tmp_path / "b.fif"), **options)
    np.testing.assert_allclose(trials.x[[0, 3, 5, 7]], clean.x[[0, 3, 5, 7]], atol=0.01)
    assert np.abs(trials.x[:]).max() < 50


@pytest.mark.parametrize("options", [{}, {"causal": True, "moving_standardisation": True}, {"filter": "fir"}])
def test_a_gap_on_every_channel_costs_only_its_trial(options, tmp_path):
    signal = make_raw().get_data()
    for gap in (slice(0, 9), slice(10, 20), slice(23 * 128, 24 * 128), slice(-1, None)):
        signal[:, gap] = np.nan
    trials = load_file(
        save(changed(make_raw(), signal), tmp_path / "a.fif"), band=(4, 38), sfreq=100, **options
    )
    assert (trials.table["trial"].tolist(), kinds(trials)) == (OTHERS, ["lost_trials"])
    assert np.abs(trials.x[:]).max() < 50


def test_a_skipped_span_is_left_out_of_the_filter_as_by_mne(tmp_path):
    raw = paused("EDGE")
    raw.annotations.append(31.25, 0.5, "BAD_ACQ_SKIP")
    raw._data[:, 4000:4064] = 0
    recipe = load_file(save(make_raw(), tmp_path / "a.fif"), band=(4, 38), reject_annotations=False).recipe
    expected = mne_epochs(raw.copy().filter(4, 38, method="iir", verbose="error"))
    np.testing.assert_allclose(new_trials(recipe, raw).x[:], expected, atol=0.01)


def test_an_event_that_is_a_class_is_no_break(tmp_path):
    path = save(make_raw(events=["boundary", "middle"]), tmp_path / "a.fif")
    assert load_file(path, events=["boundary", "middle"], window=(-1, 1)).warnings == ()


def test_a_stored_recipe_of_the_first_revision_keeps_its_rules(tmp_path):
    raw = paused("EDGE boundary")
    plain = mne.io.RawArray(raw.get_data(), raw.info, verbose="error").set_annotations(make_raw().annotations)
    trained = load_file(
        save(plain, tmp_path / "a.fif"), band=(4, 38), reference="average", reject_annotations=False
    )
    raw.add_proj(mne.compute_proj_raw(raw, n_eeg=1, verbose="error"), verbose="error").info["bads"] = ["Cz"]
    first = {key: value for key, value in trained.recipe.items() if key != "revision"}
    np.testing.assert_allclose(new_trials(first, raw).x[:], trained.x[:], atol=0.01)
    assert not np.allclose(new_trials(trained.recipe, raw).x[:], trained.x[:], atol=1)


def test_a_class_whose_name_starts_with_bad_marks_nothing(tmp_path):
    raw = make_raw(events=["bad_word", "good_word"] * 4)
    raw.annotations.append(8, 1, "BAD_blink")
    trials = load_file(save(raw, tmp_path / "a.fif"), events=["bad_word", "good_word"])
    assert trials.table["trial"].tolist() == [0, 2, 3, 4, 5, 6, 7]


@pytest.mark.filterwarnings("ignore:.*span a break")
def test_many_short_stretches_are_filtered_as_by_mne_and_keep_their_trials():
    raw = make_raw()
    breaks = np.r_[1, 3, np.unique(np.random.default_rng(0).integers(10, raw.n_times, 60))]
    recipe = Recipe(band=(4, 38), window=(0, 4), events=EVENTS, reject_annotations="auto", revision=3)
    prepared = prepare("1", [replace(from_mne(raw, "r", Recipe(revision=3)), breaks=tuple(breaks))], recipe)
    parts = np.split(raw.get_data(), breaks, axis=1)
    filtered = [mne.filter.filter_data(part, 128, 4, 38, method="iir", verbose="error") for part in parts]
    np.testing.assert_allclose(prepared.x[:], mne_epochs(changed(raw, np.hstack(filtered))), atol=1e-3)


@pytest.mark.parametrize("sfreq", [100, 160])
@pytest.mark.filterwarnings("ignore:.*span a break")
def test_short_stretches_are_resampled_as_long_ones_are(sfreq, monkeypatch):
    breaks = np.r_[1, 3, np.unique(np.random.default_rng(0).integers(10, 5000, 60))]
    recording = replace(from_mne(make_raw(), "r", Recipe(revision=3)), breaks=tuple(breaks))
    recipe = Recipe(band=(4, 38), sfreq=sfreq, window=(0, 4), events=EVENTS, revision=3)
    together = prepare("1", [recording], recipe).x[:]
    monkeypatch.setattr("eegdg.preprocessing.stretches._SHORT", 0)
    np.testing.assert_allclose(together, prepare("1", [recording], recipe).x[:], atol=1e-5)

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from recording_files import CHANNELS, EVENTS, changed, make_raw, save, save_arrays

from eegdg import UserError
from eegdg.datasets.files import Files
from eegdg.decoder.inputs.new_trials import new_trials, plain_recipe
from eegdg.decoder.inputs.window_stream import WindowStream


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return [save(make_raw(run), folder / f"ann_{run}.fif") for run in (1, 2)]


@pytest.fixture(scope="module")
def trained(study):
    options = {"causal": True, "notch": 50, "window": (0.5, 2.5), "moving_standardisation": 0.01}
    return Files(path=study[0].with_name("{subject}_{run}.fif"), events=EVENTS, **options).load()


@pytest.fixture
def recipe(trained):
    return json.loads(json.dumps(trained.recipe))


def test_the_training_files_give_the_training_trials(study, trained, recipe):
    trials = new_trials(recipe, study, subject="ann")
    np.testing.assert_array_equal(trials.x[:], trained.x[:])
    pd.testing.assert_frame_equal(
        trials.table.iloc[:, 1:], trained.table.drop(columns="signature").iloc[:, 1:]
    )
    assert (trials.channels, trials.targets, trials.lookahead) == (trained.channels, trained.targets, False)


def test_channels_go_by_name_and_extra_ones_do_nothing(trained, recipe):
    raw = (
        make_raw(1)
        .add_channels([make_raw(9, channels=["Oz"])])
        .rename_channels({"C3": "EEG c3-REF", "Cz": "7"})
    )
    raw.reorder_channels(raw.ch_names[::-1])
    np.testing.assert_allclose(new_trials(recipe, raw, rename={"7": "Cz"}).x[:], trained.x[:8], atol=1e-5)
    assert "interpolated Cz" in new_trials(recipe, raw).warnings[0]
    with pytest.raises(UserError, match="has no channel Cz"):
        new_trials(recipe | {"interpolate": False}, raw)
    assert "interpolated Cz" in new_trials(recipe | {"interpolate": False}, raw, interpolate=True).warnings[0]


def test_another_rate_is_resampled(study):
    trained = Files(path=study[0], events=EVENTS).load()
    x = new_trials(trained.recipe, make_raw(1).resample(256, verbose="error")).x[:]
    assert np.corrcoef(x.ravel(), trained.x[:].ravel())[0, 1] > 0.98


def test_other_events_or_none(trained, recipe):
    raw = make_raw(1, events="abbaabba")
    with pytest.raises(UserError, match=r"none of the events 1, 2\. Events found: a \(4\), b \(4\)"):
        new_trials(recipe, raw)
    assert new_trials(recipe, raw, events={"a": "Left", "b": "right"}).y.tolist() == trained.y[:8].tolist()
    assert new_trials(recipe, raw, events=["a"]).y.tolist() == [-1] * 4
    windows = new_trials(recipe, raw.set_annotations(None), step=0.5)
    assert (windows.table["onset"].tolist(), set(windows.y)) == ([k / 2 for k in range(83)], {-1})
    np.testing.assert_allclose(windows.x[5], trained.x[0], atol=1e-5)


def test_arrays_with_any_labels_or_none(tmp_path):
    save_arrays(tmp_path / "a.npz", y=list("ab") * 4)
    trained = Files(path=tmp_path / "a.npz").load()
    for y, expected in ((None, [-1] * 8), (list("Bc") * 4, [1, -1] * 4)):
        save_arrays(tmp_path / "new.npz", y=y)
        trials = new_trials(trained.recipe, tmp_path / "new.npz")
        np.testing.assert_array_equal(trials.x[:], trained.x[:])
        assert trials.y.tolist() == expected
    assert new_trials(trained.recipe, make_raw(events="axb")).y.tolist() == [0, 1]
    save_arrays(tmp_path / "new.npz", samples=256)
    with pytest.raises(UserError, match=r"new\.npz are too short"):
        new_trials(trained.recipe, tmp_path / "new.npz")
    ready = new_trials(plain_recipe(CHANNELS, 128, 256, {"label": ["0", "1"]}), tmp_path / "new.npz")
    assert (ready.x.shape, ready.y.tolist()) == ((8, 6, 256), [0, 1] * 4)


@pytest.mark.parametrize("options", [{}, {"ratings": {"label": 1.5}}])
def test_a_decoder_of_whole_recordings_takes_a_whole_recording(options, study):
    table = study[0].with_name("table.csv")
    table.write_text("file,subject,label\nann_1.fif,1,1\nann_2.fif,1,2\n")
    trained = Files(path=table, window=None, sliding=(10, 10), **options).load()
    trials = new_trials(trained.recipe, study[1])
    np.testing.assert_array_equal(trials.x[:], trained.x[4:])
    assert trials.y.tolist() == [-1] * 4


def streamed(recipe, signal, sfreq, sizes, step=0.37):
    stream = WindowStream(recipe, CHANNELS, sfreq, step=step, unit="V")
    out = [stream.push(chunk) for chunk in np.split(signal, np.cumsum(sizes), axis=1)]
    return [np.concatenate([getattr(one, key) for one in out]) for key in ("x", "onsets", "skipped")]


@pytest.mark.parametrize(("sfreq", "step"), [(100, 0.37), (128, 3.0), (160, 0.01), (250, 0.37), (512, 0.25)])
def test_a_stream_equals_offline_for_any_chunks(sfreq, step, recipe):
    raw = make_raw(sfreq=sfreq, events="1", seconds=9)
    offline = new_trials(recipe, raw, step=step)
    for sizes in ([0], [1] * 700, np.random.default_rng(sfreq).integers(0, 90, 60)):
        x, onsets, _ = streamed(recipe, raw.get_data(), sfreq, sizes, step)
        np.testing.assert_array_equal(x, offline.x[:])
        np.testing.assert_allclose(onsets, offline.table["onset"])


@pytest.mark.parametrize("start", [0, 640])
def test_nan_costs_only_the_windows_that_it_touches(start, recipe):
    raw = make_raw()
    signal = changed(raw, raw.get_data() + 1e-3).get_data()
    clean, every, _ = streamed(recipe, signal, 128, [0], 1.0)
    signal[2, start : start + 300], signal[0, start + 5] = np.nan, np.inf
    x, onsets, skipped = streamed(recipe, signal, 128, [50] * 30, 1.0)
    assert skipped.tolist() == ([4, 5, 6, 7] if start else [0, 1, 2])
    assert sorted([*onsets, *skipped]) == every.tolist() and np.isfinite(x).all()
    np.testing.assert_allclose(x[-10:], clean[-10:], atol=1e-4)
    np.testing.assert_array_equal(x, streamed(recipe, signal, 128, [0], 1.0)[0])


def test_a_stream_keeps_no_history_and_survives_a_wrong_chunk(recipe):
    stream = WindowStream(recipe, CHANNELS, 128, step=0.5)
    chunk, sizes = make_raw().get_data()[:, :128] * 1e6, []
    chunk[0, 0] = np.nan
    for _ in range(200):
        stream.push(chunk)
        sizes.append(len(pickle.dumps(stream)))
    assert max(sizes[100:]) <= max(sizes[:10]) + 16
    before = pickle.dumps(stream)
    with pytest.raises(UserError, match=r"6 channels, time\), not \(128, 6\)"):
        stream.push(chunk.T)
    assert pickle.dumps(stream) == before

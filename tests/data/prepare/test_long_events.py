import mne
import numpy as np
import pytest
from recording_files import load_file, make_raw, save, save_arrays

from eegdg import UserError
from eegdg.decoder.inputs.new_trials import new_trials


def blocks(path, lengths):
    raw = make_raw(events="", seconds=sum(lengths) + 1)
    events = mne.Annotations(np.cumsum(lengths) - lengths, lengths, list("12") * (len(lengths) // 2))
    return save(raw.set_annotations(events), path / "a.fif")


def test_the_default_window_covers_long_events(tmp_path):
    path = blocks(tmp_path, [40, 12, 21, 4])
    trials, sliding = load_file(path), load_file(path, window=None, sliding=(4, 4))
    assert (len(trials), trials.warnings) == (10 + 3 + 5 + 1, ())
    assert (trials.recipe, trials.digest) == (sliding.recipe, sliding.digest)
    assert len(load_file(path, long_events="start")) == 4


def test_long_epochs_are_covered_from_their_cue(tmp_path):
    x = save_arrays(tmp_path / "a.npz", samples=14 * 128, tmin=-2)["X"]
    trials = load_file(tmp_path / "a.npz", events=None)
    np.testing.assert_allclose(np.hstack(trials.x[:3]), x[0, :, 256:], atol=1e-4)


def test_another_window_in_long_events_is_refused_with_flags_that_work(tmp_path):
    path = blocks(tmp_path, [60, 30, 120, 90])
    with pytest.raises(UserError, match=r"a.fif last up to 120 s.*sliding='\[30, 30\]'.*long_events=start"):
        load_file(path, window=(0, 30))
    assert len(load_file(path, window=None, sliding=(30, 30))) == 10
    assert len(load_file(path, window=(0, 30), long_events="start")) == 4


@pytest.mark.parametrize(
    ("lengths", "window"),
    [([5] * 4, (0, 4)), ([10] * 4, (0, 4)), ([15] * 4, (0.5, 2.5)), ([4] * 19 + [20], (0, 4))],
)
def test_ordinary_cues_give_one_trial_each(lengths, window, tmp_path):
    trials = load_file(blocks(tmp_path, lengths), window=window)
    assert (len(trials), trials.warnings) == (len(lengths), ())


def test_markers_that_may_start_blocks_are_refused_with_flags_that_work(tmp_path):
    raw = make_raw(events="", seconds=125).set_annotations(mne.Annotations([1, 31, 61, 91], 0, list("1212")))
    path = save(raw, tmp_path / "a.fif")
    with pytest.raises(UserError, match=r"about 30 s apart.*window='\[0, 30\]'.*long_events=start"):
        load_file(path)
    assert len(load_file(path, window=(0, 30), sliding=(4, 4))) == 28
    assert len(load_file(path, long_events="start")) == len(load_file(path, window=(0, 2))) == 4
    with pytest.raises(UserError, match=r"have no duration.*--step=4"):
        new_trials(load_file(blocks(tmp_path / "blocks", [40, 40])).recipe, path)
    raw.annotations.append([5, 35, 65, 95], 0, "end")
    assert len(load_file(save(raw, tmp_path / "ended.fif"))) == 4

import mne
import numpy as np
import pytest
from recording_files import load_file, make_raw, save, save_arrays

from eegdg import UserError
from eegdg.run.task_hints import with_task_hints


def load(folder, *labels, **options):
    for seed, y in enumerate(labels):
        save_arrays(folder / f"s{seed}.npz", seed, trials=len(y), samples=64, y=y)
    return load_file(folder, events=None, window=None, **options)


@pytest.mark.parametrize(
    ("labels", "task"),
    [
        ([[0] * 34 + [1] * 6], "p300"),
        ([["13", "17Hz", "rest"]], "ssvep"),
        ([[0, 0], [1, 1], [0]], "diagnosis"),
    ],
)
def test_the_config_of_another_task_is_named_unless_one_is_in_use(labels, task, tmp_path):
    trials = load(tmp_path, *labels)
    [hint] = with_task_hints(trials, {"task": None}).warnings
    assert hint.kind == f"looks_like_{task}" and f"--config tasks/{task}" in hint
    assert with_task_hints(trials, {"task": "imagery"}).warnings == ()


def test_the_default_window_is_reported_where_it_holds_the_next_class(tmp_path):
    raw = make_raw().set_annotations(mne.Annotations(2 * np.arange(8), 2, list("12121212")))
    [notice] = with_task_hints(load_file(save(raw, tmp_path / "a.fif")), {}).warnings
    assert notice.kind == "long_window" and "7 of 8 trials" in notice and "after 2 s" in notice
    assert with_task_hints(load_file(tmp_path / "a.fif", window=(0, 3)), {}).warnings == ()


def test_codes_are_not_frequencies_unless_the_user_says_so(tmp_path):
    plain = load(tmp_path, [1, 2, 12] * 2)
    assert (plain.frequencies, plain.warnings, "frequencies" in plain.recipe) == ((None,) * 3, (), False)
    for given in ([None, 8.5, 10], {"12.0": 10, "2": 8.5}):
        trials = load(tmp_path, frequencies=given)
        assert (trials.frequencies, trials.digest) == ((None, 8.5, 10), plain.digest)
    for given, message in (([8, 9], "2 values for the 3 classes"), ({"7": 8}, "Unknown class")):
        with pytest.raises(UserError, match=message):
            load(tmp_path, frequencies=given)

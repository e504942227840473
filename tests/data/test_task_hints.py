import pytest
from recording_files import kinds, load_file, save_arrays

from eegdg import UserError
from eegdg.preprocessing.study.task_hints import without_expected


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
def test_the_config_of_another_task_is_named_unless_it_is_in_use(labels, task, tmp_path):
    trials = load(tmp_path, *labels)
    assert kinds(trials) == [f"looks_like_{task}"] and f"--config tasks/{task}" in trials.warnings[0]
    assert without_expected(trials.warnings, {"task": task}) == ()
    assert without_expected(trials.warnings, {"task": None}) == trials.warnings


def test_codes_are_not_frequencies_unless_the_user_says_so(tmp_path):
    plain = load(tmp_path, [1, 2, 12] * 2)
    assert (plain.frequencies, plain.warnings, "frequencies" in plain.recipe) == ((None,) * 3, (), False)
    for given in ([None, 8.5, 10], {"12.0": 10, "2": 8.5}):
        trials = load(tmp_path, frequencies=given)
        assert (trials.frequencies, trials.digest) == ((None, 8.5, 10), plain.digest)
    for given, message in (([8, 9], "2 values for the 3 classes"), ({"7": 8}, "Unknown class")):
        with pytest.raises(UserError, match=message):
            load(tmp_path, frequencies=given)

"""One person's clean files are never refused, and several people's are never aligned as one."""

import mne
import numpy as np
import pytest
from decoder.study import p

import eegdg
from eegdg import Decoder, EEGDGClassifier, UserError

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]


def raw(seed, gains=(1, 1, 1, 1), trials=12):
    """A trial's class lowers one channel."""
    x, labels = np.random.default_rng(seed).normal(0, 1e-5, (4, 500 * trials + 200)), np.arange(trials) % 2
    for trial, label in enumerate(labels):
        x[2 + label, 100 + 500 * trial :][:400] *= 0.8
    info = mne.create_info(["F3", "F4", "C3", "C4"], 100, "eeg")
    cues = mne.Annotations(1 + 5 * np.arange(trials), 0, np.array(["left", "right"])[labels])
    return mne.io.RawArray(x * np.array(gains)[:, None], info, verbose="error").set_annotations(cues)


def saved(path, recording):
    path.parent.mkdir(parents=True, exist_ok=True)
    recording.save(path, verbose="error")
    return path


#: The power of each channel differs from that of `raw(seed)` by a factor of about 2.4, or of 9.
DRIFTED, STRANGER = (1.55, 0.65, 1.55, 0.65), (3, 0.33, 3, 0.33)


@pytest.fixture(scope="module")
def decoder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for person in range(4):
        saved(folder / "data" / f"p{person}" / "first_raw.fif", raw(person))
    data = {"path": f"{folder}/data/{{subject}}/{{run}}_raw.fif", "events": ["left", "right"]}
    eegdg.fit("methods/tangent-space", data=data, protocol={"folds": 2}, final=True, out=folder / "run")
    return Decoder.load(folder / "run" / "decoder")


@pytest.mark.parametrize("gains", [DRIFTED, STRANGER])
def test_files_that_differ_are_aligned_apart_even_from_one_folder(decoder, gains, tmp_path):
    files = [saved(tmp_path / "a_raw.fif", raw(10)), saved(tmp_path / "b_raw.fif", raw(11, gains))]
    table = decoder.predict(files)
    assert list(table["session"].unique()) == ["1-1", "1-2"]
    assert np.array_equal(p(table), np.concatenate([p(decoder.predict(file)) for file in files]))
    assert decoder.predict(files, subject="ann")["session"].nunique() == 1


def test_files_that_are_alike_share_a_reference(decoder):
    assert decoder.predict([raw(10), raw(11)])["session"].nunique() == 1


def test_what_cannot_be_aligned_apart_is_refused_only_beyond_one_persons_drift(decoder):
    calls = (
        lambda files: decoder.calibrate(files, labels=False),
        lambda files: decoder.predict(files, step=4),
    )
    for call in calls:
        call([raw(10), raw(11, DRIFTED)])
        with pytest.raises(UserError, match="differ as those of several people"):
            call([raw(10), raw(11, STRANGER)])


def test_one_trial_is_not_aligned_on_itself(decoder):
    with pytest.raises(UserError, match="has only one"):
        decoder.predict(raw(10, trials=1))
    assert len(decoder.calibrate(raw(11), labels=False).predict(raw(10, trials=1))) == 1


def test_sliding_windows_leave_out_a_span_that_is_marked_as_bad(decoder):
    recording = raw(10, trials=16)
    recording.annotations.append(21, 6, "BAD_movement")
    with pytest.warns(UserWarning, match=r"left out 2 of 20 trials, which are marked as bad\.$"):
        table = decoder.predict(recording, step=4)
    assert list(table["onset"]) == [onset for onset in range(0, 80, 4) if onset not in (20, 24)]


def test_the_classifier_has_a_default_for_features_and_refuses_volts_that_reach_a_network():
    random, y = np.random.default_rng(0), np.arange(80) % 2
    features = random.normal(0, 1, (80, 5)) + 2 * y[:, None]
    assert EEGDGClassifier(max_epochs=20).fit(features[:60], y[:60]).score(features[60:], y[60:]) > 0.85
    unaligned = EEGDGClassifier("methods/erm", overrides={"preprocess.align": False}, max_epochs=1)
    with pytest.raises(UserError, match="looks like volts"):
        unaligned.fit(random.normal(0, 1e-5, (80, 3, 128)), y)

import struct
from itertools import permutations

import numpy as np
import pytest
from format_files import (
    AS_CUT,
    AT,
    CODES,
    EPOCHS,
    NAMES,
    RATE,
    TRIGGER,
    X,
    advised,
    assert_is_the_recording,
    eeg,
    events,
    fuzz,
    heard,
    read,
    refused,
    save_matlab73,
)
from recording_files import make_raw, save
from scipy.io import loadmat, savemat

from eegdg import UserError
from eegdg.datasets.files import Files
from eegdg.decoder.inputs.new_trials import new_trials
from eegdg.io.formats.matlab.reader import read_matlab
from eegdg.io.layout import Layout
from eegdg.recording import limits

BASE = {"eeg": X.T, "fs": RATE, "channels": NAMES}
LABELS = list(map(str, CODES))


def cell(values):
    array = np.empty(len(values), object)
    for i, value in enumerate(values):
        array[i] = value
    return array


def structs(**fields):
    return np.rec.fromarrays([cell(list(values)) for values in fields.values()], names=list(fields))


def as_matlab(value):
    if isinstance(value, dict):
        return {key: as_matlab(inside) for key, inside in value.items() if inside is not None}
    return cell([as_matlab(one) for one in value]) if isinstance(value, list) else value


@pytest.fixture
def mat(tmp_path):
    def write(variables, name="a.mat", compressed=True):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        savemat(tmp_path / name, as_matlab(variables), do_compression=compressed)
        return tmp_path / name

    return write


def fieldtrip(trials, start=0.0, **more):
    times = [start + np.arange(trial.shape[1]) / RATE for trial in trials]
    return {"data": {"trial": list(trials), "time": times, "label": NAMES, **more}}


CONTINUOUS = {
    "trigger vector": BASE | {"trig": TRIGGER},
    "held trigger, any name": BASE | {"eeg": X, "foo": np.convolve(TRIGGER, np.ones(9))[:1280]},
    "trigger channel": BASE | {"eeg": np.vstack([X, TRIGGER]), "channels": [*NAMES, "Trigger"]},
    "table in seconds": BASE | {"events": np.c_[AT / RATE, CODES, 0 * AT]},
    "table on its side": BASE | {"markers": np.c_[CODES, AT / RATE].T},
    "rate from times": BASE | {"fs": None, "t": np.arange(1280) * 1000 / RATE, "trig": TRIGGER},
    "times on a clock": BASE | {"time": 500 + np.arange(1280) / RATE, "stims": np.c_[500 + AT / RATE, CODES]},
    "char matrix, millivolts": BASE
    | {"eeg": X / 1e3, "unit": "mV", "channels": np.array(NAMES), "trig": TRIGGER},
    "bbci": {
        "cnt": X.T,
        "nfo": {"fs": RATE, "clab": NAMES},
        "mrk": {"pos": AT + 1, "y": np.eye(2)[CODES - 1].T},
    },
    "struct array": BASE | {"event": structs(type=LABELS, latency=AT + 1.0)},
    "fieldtrip": fieldtrip([X], sampleinfo=np.array([101, 1380]))
    | {"event": structs(type=["Stimulus"] * 6, value=CODES, sample=AT + 101)},
}


@pytest.mark.parametrize("form", CONTINUOUS)
def test_a_continuous_file_needs_no_setting(form, mat):
    assert_is_the_recording(read(mat(CONTINUOUS[form])))


@pytest.mark.parametrize("form", ["trigger vector", "table in seconds", "bbci"])
def test_version_7_3_reads_the_same(form, tmp_path):
    assert_is_the_recording(read(save_matlab73(tmp_path / "a.mat", CONTINUOUS[form])))


def test_whole_numbers_as_times_are_never_read_in_silence(mat):
    for table in (np.c_[AT + 1, CODES], np.c_[AT, 0 * AT, CODES]):
        path = mat(BASE | {"events": table})
        assert_is_the_recording(read(path, layout=refused(path, "their unit is unclear")))
        assert_is_the_recording(
            heard(read_matlab, path, "a", Layout(revision=2)), notices=["event_time_base"]
        )
    named = read(path := mat(BASE | {"event_samples": AT + 1, "event_codes": CODES}))
    assert_is_the_recording(named, notices=["event_time_base"])
    assert_is_the_recording(read(path, layout=advised(named.warnings[0])))
    path = mat(BASE | {"events": np.c_[np.round(AT * 1000 / RATE), CODES]})
    assert_is_the_recording(read(path, layout=refused(path, "run from 500 to 8000, .* 1280 samples in 10 s")))
    path = mat(BASE | {"starts": AT, "kind": CODES})
    assert_is_the_recording(read(path, layout={"trigger": "starts(sample0)", "labels": "kind"}))


def test_whole_milliseconds_that_would_fit_as_samples_are_asked_about(mat):
    path = mat(BASE | {"fs": 500, "events": np.c_[AT, CODES]})
    refused(path, "their unit is unclear.* ms")
    assert events(read(path, layout={"trigger": "events(ms, code)"})) == (LABELS, (AT / 2).tolist())


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"trig": TRIGGER, "eeg": None, "a": X, "b": X[:, :900]}, r"signal could be a or b.* b \(4 x 900\)"),
        ({"marker": TRIGGER, "trig": TRIGGER * 3}, "events could be marker or trig"),
        ({"events": np.c_[AT + 1, CODES, CODES + 4]}, r"columns of events, which starts \[\[65"),
    ],
)
def test_what_is_ambiguous_is_refused_with_a_flag_that_works(variables, message, mat):
    path = mat(BASE | variables)
    assert_is_the_recording(read(path, layout=refused(path, message)))


def test_a_bare_matrix(mat):
    path = mat({"y": X.T, "trig": TRIGGER})
    assert list(refused(path, r"nothing gives the sampling rate. It holds trig \(1280\), y")) == ["sfreq"]
    assert_is_the_recording(
        read(path, layout={"sfreq": RATE}), ["CH1", "CH2", "CH3", "CH4"], ["unnamed_channels"]
    )
    path = mat({"y": np.vstack([X, TRIGGER]), "f": RATE})
    assert_is_the_recording(read(path, layout={"sfreq": "f", "trigger": 5, "channels": [*NAMES, "X1"]}))


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_epochs_in_any_axis_order(order, mat):
    recording = read(mat({"X": EPOCHS.transpose(order), "y": CODES, "srate": RATE, "labels": NAMES}))
    np.testing.assert_array_equal(recording.signal, EPOCHS)
    assert (list(recording.cues["event"]), recording.channels, recording.warnings) == (
        LABELS,
        tuple(NAMES),
        (),
    )


def test_as_many_trials_as_channels(mat):
    path = mat({"X": EPOCHS[:4], "y": CODES[:4], "fs": RATE, "channels": NAMES})
    assert refused(path, r"X\(trial, channel, time\) or X\(channel, trial, time\)")["signal"].startswith("X(")
    flipped = read(path, layout={"signal": "X(channel, trial, time)"})
    np.testing.assert_array_equal(flipped.signal, EPOCHS[:4].swapaxes(0, 1))


def test_labels_of_epochs(mat):
    base = {"X": EPOCHS, "fs": RATE, "channels": NAMES, "times": np.arange(-32, 96) * 1000 / RATE}
    named = read(mat(base | {"labels": ["left", "right"] * 3, "mood": CODES * 2.5}), ratings={"mood": 3})
    assert (named.cues["event"][1], named.cues["column_mood"][1], named.tmin) == ("right", 5, -0.25)
    assert list(read(mat(base | {"Y": np.eye(2)[CODES - 1]})).cues["event"]) == LABELS
    path = mat(base | {"labels": np.c_[CODES, AT]})
    assert list(read(path, layout=refused(path, "several columns")).cues["event"]) == LABELS
    with pytest.raises(UserError, match=r"no label.* rt \(6\).*labels: VARIABLE"):
        Files(path=mat(base | {"rt": AT}), window=None).load()
    with pytest.raises(UserError, match=r"has no lable, which data\.layout\.labels names.* y \(6\)"):
        Files(path=mat(base | {"y": CODES}), layout={"labels": "lable"}).load()
    with pytest.raises(UserError, match="several people"):
        read(mat(base | {"y": CODES, "subject": CODES}))


def test_fieldtrip_trials(mat, tmp_path):
    header = {"label": ["X", *NAMES], "chantype": ["eeg"] * 4 + ["eog"], "chanunit": ["V"] * 5}
    stored = fieldtrip(EPOCHS / 1e6, -0.25, trialinfo=CODES, fsample=RATE, hdr=header)
    for path in (mat(stored), save_matlab73(tmp_path / "b.mat", stored)):
        recording = read(path)
        np.testing.assert_allclose(recording.signal, EPOCHS, atol=1e-4)
        assert (list(recording.cues["event"]), recording.tmin, recording.not_eeg) == (LABELS, -0.25, ("C4",))
    uneven = read(mat(fieldtrip([X[:, :200], X[:, 300:600], X[:, 700:900]], -0.25, trialinfo=CODES[:3])))
    assert (events(uneven), uneven.breaks) == ((LABELS[:3], [32, 232, 532]), (200, 500))


def test_a_cell_of_runs_with_their_own_events(mat):
    run = {"X": X.T, "trial": AT + 1, "y": CODES, "fs": RATE}
    rest = run | {"X": X.T[:500], "trial": np.array([]), "y": np.array([])}
    path = mat({"data": [rest, run, run]})
    for layout in ({}, {"trigger": "data.trial(sample1)", "labels": "y"}):
        recording = read(path, layout=layout)
        assert (events(recording), recording.breaks) == ((LABELS * 2, [*AT + 500, *AT + 1780]), (500, 1780))


def test_an_eeglab_struct_reads_as_its_set_file(mat, tmp_path):
    stored = read(save(make_raw(events="12"), tmp_path / "a.set"))
    fields = {key: value for key, value in loadmat(tmp_path / "a.set").items() if key[0] != "_"}
    for name in ("EEG", "cleaned"):
        recording = read(mat({name: fields}))
        np.testing.assert_allclose(recording.signal, stored.signal, atol=1e-4)
        assert (recording.channels, events(recording)) == (stored.channels, events(stored))


def test_one_file_per_class_and_a_decoder_that_keeps_the_layout(mat, tmp_path):
    for subject in (1, 2):
        for code, label in enumerate(["left", "right"], 1):
            trials = np.roll(EPOCHS[code == CODES], 9 * subject, 2)
            mat({"a": trials.T, "b": trials.T[::2]}, f"{label}/s{subject}.mat")
    layout = {"signal": "a", "sfreq": RATE, "channels": NAMES}
    trials = Files(path=tmp_path / "{label}/s{subject}.mat", layout=layout, **AS_CUT).load()
    assert (trials.classes, trials.y.tolist(), trials.warnings) == (
        ("left", "right"),
        [0, 0, 0, 1, 1, 1] * 2,
        (),
    )
    np.testing.assert_allclose(new_trials(trials.recipe, tmp_path / "right/s2.mat").x[:], trials.x[9:])


def test_limits_apply_before_the_values_are_read(mat, tmp_path, monkeypatch):
    path = mat({"s": {"c": [np.zeros((3, 5))]}}, compressed=False)
    path.write_bytes(path.read_bytes().replace(struct.pack("<ii", 3, 5), struct.pack("<ii", 10**5, 10**5)))
    with pytest.raises(UserError, match=r"Values in a\.mat: 10,000,000,000 is over the limit"):
        read(path)
    monkeypatch.setattr(limits, "VALUES", 5000)
    with pytest.raises(UserError, match=r"Values in b\.mat"):
        read(save_matlab73(tmp_path / "b.mat", {"s": {"c": [X]}}))


def test_only_a_damaged_file_is_called_damaged(mat):
    path = mat(CONTINUOUS["trigger vector"])
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(UserError, match="damaged"):
        read(path)
    path.write_text("1 2 3\n" * 50)
    with pytest.raises(UserError, match="not a MATLAB file"):
        read(path)


@pytest.mark.slow
def test_fuzzed_files(mat):
    small = fieldtrip([X[:, :8]], fsample=RATE) | {"event": structs(value=[1, "a"], sample=[2, 5])}
    assert 0 < fuzz(mat(small, compressed=False), 150) < 150


def test_real_files(shared_data):
    folder = shared_data / "formats" / "matlab"
    stored, recording = loadmat(folder / "S02_FILT_S1R0.mat"), read(folder / "S02_FILT_S1R0.mat")
    np.testing.assert_allclose(recording.signal, stored["samples"].T, rtol=1e-6)
    np.testing.assert_allclose(recording.cues[["onset", "event"]].astype(float), stored["stims"][:, :2])
    assert (recording.sfreq, recording.channels[0], recording.warnings) == (125, "Pz", ())
    meg = read(folder / "bti_raw_v7.mat")
    assert eeg(meg)[1].shape == (188, 1018)


def test_training_labels_are_not_given_to_the_test_set(tmp_path):
    path, y = tmp_path / "a.mat", np.arange(len(EPOCHS)) % 2
    stored = {"x_train": EPOCHS, "x_test": EPOCHS, "y_train": y, "fs": RATE, "chans": np.array(NAMES, object)}
    savemat(path, stored)
    layout = refused(path, "x_train or x_test")
    assert events(read(path, layout=layout))[0] == list(map(str, y))
    assert not any(read(path, layout={"signal": "x_test(trial, channel, time)"}).cues["event"])


#: (block, class, channel, time)
BLOCKS = EPOCHS.reshape(2, 3, 4, RATE)


@pytest.mark.parametrize("order", [(2, 3, 1, 0), (2, 3, 0, 1), (1, 2, 3, 0)])
def test_axes_of_classes_and_blocks(order, mat):
    path = mat({"data": BLOCKS.transpose(order), "fs": RATE, "channels": NAMES, "freqs": np.r_[8.5, 10, 12]})
    layout = refused(path, "could be")
    recording = read(path, layout=layout)
    np.testing.assert_array_equal(recording.signal, EPOCHS)
    assert list(recording.cues["event"]) == ["1", "2", "3"] * 2
    assert list(read(path, layout=layout | {"labels": "freqs"}).cues["event"]) == ["8.5", "10", "12"] * 2


def test_one_trial_of_each_class_and_a_label_for_each_trial_of_a_block(mat):
    base = {"fs": RATE, "channels": NAMES}
    single = read(mat(base | {"X": BLOCKS[0]}), layout={"signal": "X(classes, channels, samples)"})
    assert list(single.cues["event"]) == ["1", "2", "3"]
    path = mat(base | {"X": BLOCKS.T, "y": CODES.reshape(2, 3).T})
    recording = read(path, layout={"signal": "X(time, channel, trial, block)"})
    np.testing.assert_array_equal(recording.signal, EPOCHS)
    assert list(recording.cues["event"]) == LABELS


def test_flashes_within_epochs(mat):
    """The first flash of each epoch starts on its first sample, and one has the code of the flash before."""
    codes = np.zeros((2, 640))
    codes[:, :20], codes[:, 300:320], codes[0, 620:] = 5, 7, 5
    stored = {"Signal": X.T.reshape(2, 640, 4), "StimulusCode": codes, "StimulusType": codes == 7, "fs": RATE}
    path, onsets = mat(stored), [0, 300, 620, 640, 940]
    for layout, names in [
        ({"trigger": "StimulusCode"}, "57557"),
        ({"trigger": "StimulusCode", "labels": "StimulusType"}, "01001"),
    ]:
        recording = read(path, layout=layout)
        np.testing.assert_array_equal(recording.signal, X)
        assert (events(recording), recording.breaks) == ((list(names), onsets), (640,))
    found = events(read(path))
    assert [at for name, at in zip(*found, strict=True) if name == "target"] == [300, 940]
    assert found[0].count("nontarget") == 3


def test_several_codes_at_once_are_several_events(mat):
    table = np.array([[1, 0], [1, 1], [0, 1]])
    lines = np.zeros((1280, 2))
    lines[AT[:3]] = table
    for stored in ({"mrk": {"pos": AT[:3] + 1, "y": table.T}}, {"trig": lines}):
        assert events(read(mat(BASE | stored))) == (list("1122"), AT[[0, 1, 1, 2]].tolist())


def test_labels_name_the_events_of_a_trigger(mat):
    for labels in (CODES, np.convolve(TRIGGER, np.ones(50))[:1280]):
        path = mat(BASE | {"trig": 7 * (TRIGGER > 0), "kind": labels})
        assert_is_the_recording(read(path, layout={"trigger": "trig", "labels": "kind"}))


def test_a_counter_shows_lost_samples_that_the_stamps_hide(mat):
    kept = np.delete(np.arange(1280), [700, 701])
    stamps = kept / RATE + np.random.default_rng(0).uniform(0, 0.03, len(kept))
    base = BASE | {"eeg": X[:, kept], "time": np.sort(stamps)}
    inside = {"eeg": np.vstack([X[:, kept], kept % 256]), "channels": [*NAMES, "Counter"]}
    for stored in ({"counter": kept % 256}, inside):
        recording = read(mat(base | stored))
        assert (recording.sfreq, recording.breaks) == (RATE, (700,))


def test_a_unit_with_a_factor(mat):
    path = mat(BASE | {"eeg": X * 4, "unit": "0.25 uV", "trig": TRIGGER})
    assert_is_the_recording(read(path))
    former = heard(read_matlab, path, "a", Layout(revision=2))
    np.testing.assert_array_equal(former.signal, X * 4)
    assert [notice.kind for notice in former.warnings] == ["former_scale"]


@pytest.mark.parametrize(
    ("variables", "layout"),
    [
        ({"fs": None}, {}),
        ({"fs": "fast"}, {}),
        ({"srate": 100}, {}),
        ({}, {"sfreq": "absent"}),
        ({}, {"signal": "absent"}),
        ({}, {"signal": "eeg(trial, channel, time)"}),
        ({}, {"signal": "eeg(channel, time)"}),
        ({"channels": None}, {"channels": "fs"}),
        ({"chans": NAMES[::-1]}, {}),
        ({"null": X, "true": X, "eeg": None}, {}),
        ({"starts": AT, "kind": CODES}, {"trigger": "starts"}),
        ({"starts": AT, "kind": CODES}, {"trigger": "starts(hours)", "labels": "kind"}),
        ({"event": {"latency": AT + 1, "code": CODES, "label": CODES}}, {}),
        ({"events": np.c_[AT, CODES]}, {"trigger": "events(when, what)"}),
        ({"eeg": EPOCHS, "y": CODES, "label": CODES}, {}),
        ({"eeg": EPOCHS, "y": np.tile(CODES, (60, 1)).T}, {}),
        ({"eeg": EPOCHS, "y": CODES}, {"signal": "eeg(channel, trial, time)"}),
        ({"eeg": EPOCHS, "flash": EPOCHS[:, 0] > 20}, {"trigger": "flash", "labels": "absent"}),
        ({"eeg": BLOCKS, "y": CODES}, {"labels": "y"}),
        ({"eeg": BLOCKS, "y": CODES[:3], "label": CODES[:3]}, {"signal": "eeg(trial, time)"}),
        ({"eeg": BLOCKS[None].repeat(2, 0), "channels": None, "fs": None}, {}),
    ],
)
def test_every_flag_that_is_offered_leads_on_when_it_is_pasted(variables, layout, mat):
    path, tried = mat(BASE | variables), [layout]
    while len(tried) < 5:
        try:
            recording = read(path, layout=tried[-1])
            break
        except UserError as error:
            assert advised(error) not in tried
            tried.append(advised(error))
    assert len(tried) > 1 and recording.signal.shape[-2] == 4


def test_each_possible_number_of_classes_gets_its_flag(mat):
    path = mat({"data": BLOCKS, "fs": RATE, "channels": NAMES})
    with pytest.raises(UserError) as refusal:
        read(path)
    for count in (2, 3):
        layout = advised(str(refusal.value).partition(f"For {count} classes")[2])
        assert read(path, layout=layout).cues["event"].nunique() == count

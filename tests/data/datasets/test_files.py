import mne
import numpy as np
import pandas as pd
import pytest
from recording_files import AS_STORED, CHANNELS, EVENTS, make_raw, save, save_arrays, save_eeglab

from eegdg import UserError
from eegdg.config.ids import parse_ids, select
from eegdg.datasets.files import Files
from eegdg.datasets.public.physionet import Physionet
from eegdg.io.pattern import matches

LABELS = [0, 1, 1, 0, 0, 1, 1, 0]


def load(path, **options):
    return Files(path=path, **{**AS_STORED, **options}).load()


def cut(raw):
    return np.stack([raw.get_data()[:, at * 128 : (at + 4) * 128] * 1e6 for at in range(2, 42, 5)])


def ids(trials):
    return trials.table[["subject", "session", "run"]].drop_duplicates().agg("/".join, axis=1).tolist()


@pytest.mark.parametrize("suffix", [".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif", ".fif.gz"])
def test_every_continuous_format_gives_the_stored_microvolts(suffix, tmp_path):
    raw = make_raw()
    save(raw, tmp_path / f"ann{suffix}")
    trials = load(tmp_path / "{subject}.*", events=EVENTS, subjects=None if "gz" in suffix else "ann")
    np.testing.assert_allclose(trials.x[:], cut(raw), atol=0.01)
    assert (trials.channels, trials.sfreq, trials.y.tolist()) == (tuple(CHANNELS), 128, LABELS)
    assert (trials.table["onset"].tolist(), trials.warnings) == (list(range(2, 42, 5)), ())


def test_epoched_files(tmp_path):
    raw = make_raw()
    events, names = mne.events_from_annotations(raw, {"1": 9, "2": 3}, verbose="error")
    metadata = pd.DataFrame({"Mood": np.arange(8.0), "side": list("aaaabbbb")})
    epochs = mne.Epochs(raw, events, names, -1, 4, baseline=None, metadata=metadata, verbose="error")
    epochs.save(tmp_path / "a.fif", verbose="error")
    save_eeglab(tmp_path / "a.set", raw, cut(raw).transpose(1, 2, 0), "12211221", np.arange(8) * 512)
    for name in ("a.fif", "a.set"):
        trials = load(tmp_path / name, events=EVENTS)
        np.testing.assert_allclose(trials.x[:], cut(raw), atol=0.01)
        assert trials.y.tolist() == LABELS
    assert load(tmp_path / "a.fif", labels="side").y.tolist() == [0] * 4 + [1] * 4
    assert load(tmp_path / "a.fif", ratings={"mood": 5}).y.tolist() == [0] * 6 + [1] * 2


def test_trigger_codes_in_a_cropped_recording(tmp_path):
    raw = make_raw()
    codes = np.zeros((1, raw.n_times))
    for at, label in zip(range(2, 42, 5), LABELS, strict=True):
        codes[0, at * 128 : at * 128 + 9] = 769 + label
    stim = mne.io.RawArray(codes, mne.create_info(["TRG"], 128, "stim"), verbose="error")
    save(raw.copy().add_channels([stim]).crop(1), tmp_path / "a.fif")
    for events in ({"769": "left", "770": "right"}, EVENTS):
        trials = load(tmp_path / "a.fif", events=events)
        np.testing.assert_allclose(trials.x[:], cut(raw), atol=0.01)
        assert trials.y.tolist() == LABELS


def test_events_are_never_guessed(tmp_path):
    save(make_raw(events=["T1", "T0", "T2", "T1"]), tmp_path / "a.edf")
    with pytest.raises(UserError, match=r"data\.events.*T0 \(1\), T1 \(2\), T2 \(1\)"):
        load(tmp_path / "a.edf")
    for options in ({"labels": "side"}, {"ratings": {"mood": 5}}):
        with pytest.raises(UserError, match=r"data\.events is required"):
            load(tmp_path / "a.edf", **options)
    with pytest.raises(UserError, match=r"Events found: T0 \(1\)"):
        load(tmp_path / "a.edf", events={"L": "left", "R": "right"})
    with pytest.raises(UserError, match="No trial has the class right"):
        load(tmp_path / "a.edf", events={"T1": "left", "T3": "right"})
    assert load(tmp_path / "a.edf", events=["t2", "t1"]).y.tolist() == [1, 0, 1]


def test_classes_go_by_name_where_files_have_different_events(tmp_path):
    save(make_raw(1, events=["left", "right"]), tmp_path / "a.fif")
    save(make_raw(2, events=["blink", "right", "Left"]), tmp_path / "b.fif")
    assert load(tmp_path / "{subject}.fif", classes=["left", "right"]).y.tolist() == [0, 1, 1, 0]


def test_a_pattern_gives_the_ids(tmp_path):
    names = ["S010/S010_d2_r10", "S010/S010_d2_r9", "S008/S008_d1_r1", "S008/S009_d1_r1", "S011/S011_d1_r1"]
    for seed, name in enumerate(names):
        save(make_raw(seed, events="12"), tmp_path / f"{name}.edf")
    (tmp_path / "S011/S011_d1_r1.edf").rename(tmp_path / "S011/S011_d1_r1.EDF")
    path = tmp_path / "S{subject}/S{subject}_d{session}_r{run}.edf"
    assert ids(load(path, events=EVENTS)) == ["008/1/1", "010/2/9", "010/2/10", "011/1/1"]
    assert ids(load(path, events=EVENTS, subjects="010-011", runs="1,9")) == ["010/2/9", "011/1/1"]
    assert "Left out subject 010" in load(path, events=EVENTS, sessions="1").warnings[0]
    assert ids(load(tmp_path / "**/S{subject}_*.edf", events=EVENTS, subjects="10")) == ["010/1/1", "010/1/2"]


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("{subject}_*.edf", {"subject": "0102"}),
        ("{subject:2}{run}_*.edf", {"subject": "01", "run": "02"}),
        ("{Subject}.edf", {"subject": "0102_a_b"}),
        ("{subject}{run}_a_b.edf", "reads 0102_a_b.edf as"),
        ("{subject}_{session}.edf", "reads 0102_a_b.edf as"),
        ("{subjet}.edf", "Did you mean 'subject'"),
    ],
)
def test_how_a_pattern_reads_a_name(pattern, expected, tmp_path):
    folder = tmp_path / "study [2024] (é)"
    folder.mkdir()
    for name in ("0102_a_b.edf", "._0102_a_b.edf"):
        (folder / name).touch()
    if isinstance(expected, dict):
        assert matches(f"{folder}/{pattern}") == {folder / "0102_a_b.edf": expected}
    else:
        with pytest.raises(UserError, match=expected):
            matches(f"{folder}/{pattern}")


def test_a_path_that_matches_nothing_shows_what_is_there(tmp_path):
    (tmp_path / "P1.bdf").touch()
    with pytest.raises(UserError, match=r"No recording matches .* holds P1\.bdf"):
        load(tmp_path / "S{subject}.edf")
    with pytest.raises(UserError, match="does not exist"):
        load(tmp_path / "elsewhere" / "a.edf")


@pytest.mark.parametrize(
    ("asked", "chosen"),
    [("008-010", "008 009 010"), ("8, 10", "008 010"), (["S2-S3", "010"], "010 S02 S03"), ("a-1", "a-1")],
)
def test_lists_and_ranges(asked, chosen):
    available = ["008", "009", "010", "S02", "S03", "a-1"]
    assert select(parse_ids(asked, "key"), available, "key") == chosen.split()


def test_bids_as_mne_bids_writes_it(tmp_path):
    import mne_bids

    for seed, (subject, session) in enumerate([("01", "pre"), ("01", "post"), ("02", "pre")]):
        raw = make_raw(seed, channels=[*CHANNELS, "X1"], events=["lh", "rh", "rh", "lh"] * 2)
        raw.set_channel_types({"X1": "emg"}).info["bads"] = ["Cz"]
        path = mne_bids.BIDSPath(subject, session, "mi", run="01", datatype="eeg", root=tmp_path)
        options = {"format": "BrainVision", "allow_preload": True, "verbose": "error"}
        mne_bids.write_raw_bids(raw, path, event_id={"lh": 7, "rh": 8}, **options)
    save(raw, tmp_path / "derivatives/sub-03/eeg/sub-03_task-mi_eeg.edf")
    for events in ({"lh": "left", "rh": "right"}, {"7": "left", "8": "right"}):
        trials = load(tmp_path, events=events, interpolate=False)
        assert ids(trials) == ["01/post/01", "01/pre/01", "02/pre/01"]
        assert (trials.channels, trials.y.tolist()) == (tuple(CHANNELS), LABELS * 3)
        np.testing.assert_allclose(trials.x[16:], cut(raw)[:, :6], atol=0.01)
    assert "interpolated Cz" in load(tmp_path, events=events).warnings[0]
    [table] = tmp_path.glob("sub-02/*/eeg/*_events.tsv")
    table.write_text("onset\tduration\ttrial_type\tvalue\n2\tn/a\trh\t8\n")
    assert load(tmp_path, events=events).y.tolist() == LABELS * 2 + [1]


def test_bids_tasks_and_inherited_events(tmp_path):
    for seed, task in enumerate(["mi", "rest"]):
        save(make_raw(seed), tmp_path / f"sub-a/eeg/sub-a_task-{task}_eeg.edf")
    (tmp_path / "task-mi_events.tsv").write_text("onset\thand\tease\n3\tl\t2\n9\tr\t7\n")
    trials = load(tmp_path, tasks="mi", labels="hand")
    assert (trials.classes, trials.table["onset"].tolist()) == (("l", "r"), [3, 9])
    assert load(tmp_path, tasks="mi", labels="hand", ratings={"ease": 5}).targets == {"ease": ("low", "high")}
    (tmp_path / "task-mi_events.tsv").unlink()
    both = load(tmp_path, events=EVENTS)
    assert (ids(both), "data.tasks" in both.warnings[0]) == (["a/1/mi", "a/1/rest"], True)


def test_each_array_file_may_be_a_subject(tmp_path):
    stored = [save_arrays(tmp_path / f"p{n}.npz", n, y=np.array(["b", "a"] * 4)) for n in (2, 10)]
    trials = load(tmp_path, window=None, people="one_per_file")
    np.testing.assert_allclose(trials.x[:], np.concatenate([one["X"] for one in stored]), rtol=1e-6)
    assert (ids(trials), trials.y.tolist()) == (["p2/1/1", "p10/1/1"], [1, 0] * 8)
    assert (trials.lookahead, trials.warnings) == (False, ())
    assert Files(path=tmp_path / "p{subject}.npz", subjects="2").load().x.shape == (8, 6, 400)


@pytest.mark.parametrize("layout", ["plain", "compressed", "fortran"])
def test_one_array_file_with_everyone(layout, tmp_path):
    columns = {"subject": np.array([2.0, 1] * 4), "session": list("xxxxyyyy"), "y": [5, 5, 7, 7] * 2}
    stored = save_arrays(tmp_path / "all.npz", **columns)
    x = np.asfortranarray(stored["X"]) if layout == "fortran" else stored["X"]
    write = np.savez_compressed if layout == "compressed" else np.savez
    write(tmp_path / "all.npz", **stored | {"X": x / 1e3, "unit": "mV"})
    trials = load(tmp_path / "all.npz", events={"7": "left", "5": "right"})
    assert (ids(trials), trials.y.tolist()) == (["1/x/1", "1/y/1", "2/x/1", "2/y/1"], [1, 0] * 4)
    np.testing.assert_allclose(trials.x[:], x[[1, 3, 5, 7, 0, 2, 4, 6]], rtol=1e-6)


def test_feature_vectors(tmp_path):
    x = np.random.default_rng(0).standard_normal((8, 20))
    save_arrays(tmp_path / "a.npz", X=x, sfreq=None, ch_names=None)
    np.testing.assert_allclose(Files(path=tmp_path).load().x[:], x, rtol=1e-6)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"X": None}, "no array X"),
        ({"X": np.zeros(5)}, r"\(trial, channel, time\)"),
        ({"X": np.ones((8, 512, 6))}, "ch_names has 6 names"),
        ({"y": None, "mood": np.arange(8)}, "no label.*mood"),
        ({"y": np.arange(7)}, "X has 8 trials"),
        ({"y": np.eye(8, 2)}, "one value per trial"),
        ({"y": [0, 1, np.nan, 1] * 2}, "no label for trial 2, 6"),
        ({"y": np.array(list("ab") * 4, object)}, "pickled"),
        ({"sfreq": None}, "no array sfreq"),
        ({"sfreq": 0}, "rate of 0"),
        ({"sfreq": [128, 256]}, "one number"),
        ({"ch_names": None}, "no array ch_names"),
        ({"ch_names": ["C3", "c3.", *CHANNELS[2:]]}, "all name the channel C3"),
        ({"unit": "tesla"}, "unit cannot be 'tesla'"),
    ],
)
def test_a_wrong_array_is_named(arrays, message, tmp_path):
    save_arrays(tmp_path / "a.npz", **arrays)
    with pytest.raises(UserError, match=message) as caught:
        load(tmp_path)
    assert "a.npz" in str(caught.value)


def test_sam40_ratings(shared_data):
    options = {"ratings": {"stress": 5}, "window": None, "sliding": (5, 5), "subjects": "1-2"}
    trials = load(shared_data / "sam40", **options)
    with np.load(shared_data / "sam40" / "sub-02.npz") as stored:
        np.testing.assert_array_equal(trials.table["rating_stress"][45:], np.repeat(stored["stress"], 5))
        np.testing.assert_array_equal(trials.x[45 + 7], stored["X"][1, :, 1280:1920])
    np.testing.assert_array_equal(trials.y, trials.table["rating_stress"] > 5)
    tasks = load(shared_data / "sam40", labels="task", subjects="1")
    assert tasks.classes == ("arithmetic", "mirror_image", "stroop")
    assert (len(tasks), tasks.warnings) == (9 * 6, ())


@pytest.mark.slow
def test_physionet_as_files_equals_physionet(physionet):
    ours = Physionet(subjects="1-2").load()
    path, events = physionet / "S{subject}/S{subject}R{run}.edf", {"T1": "left_hand", "T2": "right_hand"}
    files = Files(path=path, events=events, subjects="1-2", runs="4,8,12").load()
    np.testing.assert_array_equal(files.x[:], ours.x[:])
    assert (files.x.shape, files.channels, files.classes) == ((90, 64, 400), ours.channels, ours.classes)
    pd.testing.assert_frame_equal(files.table.iloc[:, 4:-1], ours.table.iloc[:, 4:-1])
    assert all(map(str.endswith, ours.table["signature"], files.table["signature"]))


@pytest.mark.slow
def test_physionet_equals_moabb(physionet, server):
    from moabb.datasets import PhysionetMI
    from moabb.paradigms import LeftRightImagery

    from eegdg.datasets.public.download import data_root, mne_data

    with mne_data("EEGBCI", data_root("EEGBCI")):
        x, y, _ = LeftRightImagery(fmin=4, fmax=38, tmax=4).get_data(PhysionetMI(), [1])
    ours = Physionet(subjects="1", sfreq=None, reference=None).load()
    assert [ours.classes[index] for index in ours.y] == list(y)
    np.testing.assert_allclose(ours.x[:], x[..., :-1], atol=0.01)
    assert server.asked == []

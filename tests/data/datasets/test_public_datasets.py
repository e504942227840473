import pickle
import shutil

import numpy as np
import pytest
from dataset_files import SEED_LABELS, STEP, write
from recording_files import make_raw, save
from scipy.io import loadmat

from eegdg import UserError
from eegdg.config.load import load_config
from eegdg.config.registry import resolve
from eegdg.datasets.public import download, licensed
from eegdg.datasets.public import physionet as physionet_module
from eegdg.datasets.public.from_moabb import ThroughMoabb
from eegdg.run.plan import data_module

HANDS = ("left_hand", "right_hand")
AS_STORED = {"band": None, "sfreq": None, "reference": None}
#: Channels, rate, seconds, classes, sessions, and MOABB's keys for them.
MOTOR = {
    "bnci2014_001": (22, 250, 4, (*HANDS, "feet", "tongue"), ["0train", "1test"]),
    "bnci2014_004": (3, 250, 4.5, HANDS, ["0train", "1train", "2train", "3test", "4test"]),
    "lee2019_mi": (62, 1000, 4, HANDS, ["1", "2"]),
    "cho2017": (64, 512, 3, HANDS, ["0"]),
    "shin2017a": (30, 200, 10, HANDS, ["0imagery", "2imagery", "4imagery"]),
}


def dataset(name, **options):
    return resolve("datasets", name)(**options)


def steps(trials, channel="C3"):
    """The height of the step that the generators put in each trial's first second."""
    signal, second = trials.x[:][:, trials.channels.index(channel)], round(trials.sfreq)
    level = signal[:, second:].mean(1, keepdims=True)
    assert (signal[:, [0, second - 1]] - level > STEP / 2).all(), "the window starts before the cue"
    assert (signal[:, second] - level[:, 0] < STEP / 2).all(), "the window starts after the cue"
    return signal[:, :second].mean(1) - level[:, 0]


@pytest.mark.parametrize("name", MOTOR)
@pytest.mark.slow
def test_motor_imagery_agrees_with_moabb(name, mne_data, server):
    from moabb.paradigms import MotorImagery

    n_channels, sfreq, seconds, classes, keys = MOTOR[name]
    write(name, mne_data, [1])
    module = dataset(name, subjects="1", **AS_STORED)
    trials = module.load()
    assert trials.x.shape[1:] == (n_channels, seconds * sfreq)
    assert (trials.classes, trials.warnings) == (classes, ())
    assert list(trials.table["session"].unique()) == [str(n + 1) for n in range(len(keys))]
    assert steps(trials, "Cz" if name == "shin2017a" else "C3") == pytest.approx(STEP * (trials.y + 1), abs=4)

    theirs = module.dataset()
    assert (list(module.everyone), set(classes)) == (theirs.subject_list, set(theirs.event_id))
    paradigm = MotorImagery(n_classes=len(classes), fmin=None, fmax=0.49 * sfreq)
    with download.mne_data(module.sign, mne_data):
        x, y, meta = paradigm.get_data(theirs, [1])
    assert list(meta["session"].unique()) == keys
    order = np.argsort(trials.y, kind="stable") if name == "cho2017" else np.arange(len(trials))
    assert list(y) == [classes[index] for index in trials.y[order]]
    ours = trials.x[order]
    assert np.corrcoef(x[..., :-1].ravel(), ours.ravel())[0, 1] > 0.98
    assert x.std() == pytest.approx(ours.std(), rel=0.03)
    assert server.asked == []


@pytest.mark.slow
def test_cho2017_classes_alternate_so_that_time_order_is_not_class_order(mne_data):
    write("cho2017", mne_data, [1])
    assert dataset("cho2017", subjects="1").load().y.tolist() == [0, 1] * 4


@pytest.mark.slow
def test_lee2019_has_20_channels_and_online_runs_on_request(mne_data):
    write("lee2019_mi", mne_data, [1], trials=2)
    overrides = [("data.subjects", 1), ("data.online", True), ("data.sessions", 2)]
    trials = data_module(load_config(["data/lee2019_mi_20"], overrides)).load()
    assert trials.x.shape == (4, 20, 400)
    assert trials.table[["session", "run"]].values.tolist() == [["2", "1"]] * 2 + [["2", "2"]] * 2


@pytest.mark.slow
def test_bnci2014_001_rejects_the_trials_that_are_marked(mne_data):
    write("bnci2014_001", mne_data, [1], runs=1)
    trials = dataset("bnci2014_001", subjects="1", reject_annotations=True).load()
    assert trials.table["trial"].tolist() == [0, 1, 3, 4, 5, 6, 7] * 2


@pytest.mark.slow
def test_the_cache_serves_without_moabb_or_the_files(mne_data, server, monkeypatch):
    write("bnci2014_004", mne_data, [1])
    named, generic = {"subjects": "1"}, {"subjects": "1", "dataset": "bnci2014-004", "reference": None}
    first = dataset("bnci2014_004", **named).load()
    by_name = dataset("moabb", **generic).load()
    np.testing.assert_array_equal(by_name.x[:], first.x[:])
    assert list(by_name.table["session"].unique()) == MOTOR["bnci2014_004"][-1]
    shutil.rmtree(mne_data)
    monkeypatch.delattr(ThroughMoabb, "dataset")
    assert dataset("bnci2014_004", **named).load().digest == first.digest
    assert dataset("moabb", **generic).load().digest == by_name.digest
    assert server.asked == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dataset": "Weibo2041"}, "Did you mean 'Weibo2014'"),
        ({"dataset": "Cattan2019_PHMD"}, "not motor imagery"),
        ({"dataset": "Cho2017", "classes": ["left_hand", "feet"]}, "Unknown class.*feet"),
        ({"dataset": "Cho2017", "subjects": "53"}, "data.subjects names 53"),
        ({"dataset": "BNCI2014_004", "arguments": {"speed": 1}}, "data.arguments"),
    ],
)
def test_mistakes_about_a_moabb_dataset(options, message, mne_data):
    with pytest.raises(UserError, match=message):
        dataset("moabb", **options).load()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("paradigm", "events", "interval", "window"),
    [
        ("p300", ["Target", "NonTarget"], [-0.5, 1], [-0.5, 1]),
        ("ssvep", ["13", "rest", "17"], [1, 3], [0, 2]),
    ],
)
def test_p300_and_ssvep_agree_with_moabb(paradigm, events, interval, window, mne_data, monkeypatch):
    from moabb import datasets, paradigms

    class Fake(datasets.FakeDataset):
        def __init__(self):
            super().__init__(events, 1, 1, 1, paradigm=paradigm, seed=0, duration=30, n_events=12)
            self.interval = interval

        def _generate_events(self, n_events, duration):
            return np.c_[256 * np.arange(1, 13), [0] * 12, np.arange(12) % len(events) + 1]

    monkeypatch.setattr(datasets, "Fake", Fake, raising=False)
    trials = dataset("moabb", dataset="Fake", band=(7, 24), sfreq=None, reference=None).load()
    theirs = paradigms.P300(fmin=7, fmax=24) if paradigm == "p300" else paradigms.SSVEP(7, 24, n_classes=3)
    x, y, _ = theirs.get_data(Fake(), [1])
    np.testing.assert_allclose(trials.x[:], x[..., :-1], atol=0.01)
    assert ([trials.classes[index] for index in trials.y], trials.recipe["window"]) == (list(y), window)
    assert trials.frequencies == ((13, None, 17) if paradigm == "ssvep" else (None, None))


def test_a_truncated_mat_file_is_named(mne_data):
    [path] = write("cho2017", mne_data, [1], trials=2).rglob("*.mat")
    path.write_bytes(path.read_bytes()[:50_000])
    with pytest.raises(UserError, match=r"truncated.*s01\.mat"):
        dataset("cho2017", subjects="1").load()


@pytest.mark.parametrize("name", MOTOR)
def test_offline_names_the_files_and_their_folder(name, mne_data, server):
    module = dataset(name, subjects="3", **({"accept": True} if name == "shin2017a" else {}))
    module.url = server.url
    with pytest.raises(UserError, match="does not answer") as caught:
        module.load()
    assert module.files(3)[0].rpartition("/")[2] in str(caught.value)
    assert str(mne_data) in str(caught.value)
    assert server.asked == [("HEAD", "/")]


def test_shin2017a_is_not_downloaded_before_its_licence_is_accepted(mne_data, server):
    with pytest.raises(UserError, match=r"cnt\.mat.*data\.accept"):
        dataset("shin2017a", subjects="1").load()
    assert server.asked == []


@pytest.mark.slow
def test_any_moabb_dataset_fails_at_the_first_request_and_downloads_when_it_can(
    mne_data, server, monkeypatch
):
    monkeypatch.setattr("moabb.datasets.gigadb.GIGA_URL", f"{server.url}mat/")
    with pytest.raises(UserError, match=r"Cho2017 needs subject 1 in .*mne_data, and .*mat/s01\.mat failed"):
        dataset("moabb", dataset="Cho2017", subjects="1").load()
    assert len(server.asked) == 1
    [path] = write("cho2017", mne_data.with_name("remote"), [1], trials=2).rglob("*.mat")
    server.files["/mat/s01.mat"] = path.read_bytes()
    assert len(dataset("moabb", dataset="Cho2017", subjects="1").load()) == 2


def test_physionet_gives_up_on_a_server_that_never_answers(mne_data, server, monkeypatch):
    monkeypatch.setattr(physionet_module, "URL", server.url)
    monkeypatch.setattr(download, "PATIENCE", 0.2)
    server.silent = True
    with pytest.raises(UserError, match=r"S021R04\.edf, S021R08\.edf, S021R12\.edf in .*S021"):
        dataset("physionet", subjects="21").load()


@pytest.mark.slow
def test_physionet_fetches_only_its_runs_and_checks_them(physionet_root, mne_data, server, monkeypatch):
    monkeypatch.setattr(physionet_module, "URL", server.url)
    server.files = {f"/S001/{path.name}": path.read_bytes() for path in physionet_root.rglob("S001R*.edf")}
    good = server.files["/S001/S001R12.edf"]
    server.files["/S001/S001R12.edf"] = good[:-1] + b"x"
    with pytest.raises(UserError, match=r"S001R12\.edf arrived with the wrong checksum"):
        dataset("physionet", subjects="1").load()
    server.files["/S001/S001R12.edf"] = good
    assert len(dataset("physionet", subjects="1").load()) == 45
    assert [path[-7:-4] for verb, path in server.asked if verb == "GET"] == ["R04", "R08", "R12", "R12"]
    server.asked.clear()
    assert len(dataset("physionet", subjects="1", sfreq=80).load()) == 45
    assert server.asked == []


def test_a_rating_of_deap_is_a_target(mne_data):
    write("deap", mne_data, [1])
    rated = dataset("deap", subjects="1").load().table["rating_arousal"]
    assert dataset("deap", subjects="1", target="Arousal").load().y.tolist() == rated.tolist()


@pytest.mark.parametrize("matlab", [False, True])
def test_deap(matlab, mne_data):
    write("deap", mne_data, [1, 10], matlab=matlab)
    trials = dataset("deap").load()
    assert (trials.x.shape, trials.sfreq) == ((2 * 10 * 2, 32, 256), 128)
    assert trials.targets == {"valence": ("low", "high"), "arousal": ("low", "high")}
    assert "no file of subject 2, 3" in trials.warnings[0]
    [path] = mne_data.rglob("s10.*")
    stored = loadmat(path) if matlab else pickle.loads(path.read_bytes(), encoding="latin1")
    own = trials.table[trials.table["subject"] == "10"]
    np.testing.assert_array_equal(own["rating_arousal"], np.repeat(stored["labels"][:, 1], 2))
    np.testing.assert_array_equal(own["y_valence"], np.repeat(stored["labels"][:, 0] > 5, 2))
    np.testing.assert_allclose(trials.x[own.index[3]], stored["data"][1, :32, 640:896], rtol=1e-6)
    whole = dataset("deap", subjects="1", window=(0, 4), sliding=None).load()
    assert steps(whole) == pytest.approx(STEP, abs=4)


@pytest.mark.parametrize("protocol", [2, 4, 5])
def test_pickles_give_arrays_and_nothing_else(protocol, tmp_path):
    class Touches:
        def __reduce__(self):
            return open, (str(tmp_path / "touched"), "w")

    path, array = tmp_path / "s01.dat", np.asfortranarray(np.arange(6.0).reshape(2, 3))
    path.write_bytes(pickle.dumps({"data": array, "swapped": array.astype(">f4")}, protocol))
    for found in licensed.read_pickle(path).values():
        np.testing.assert_array_equal(found, array)
    for bad in (Touches(), np.array([None])):
        path.write_bytes(pickle.dumps({"data": bad}, protocol))
        with pytest.raises(UserError, match=r"s01\.dat"):
            licensed.read_pickle(path)
    assert not (tmp_path / "touched").exists()


@pytest.mark.slow
def test_seed_signal(mne_data):
    write("seed", mne_data, [1])
    trials = dataset("seed", **AS_STORED, sliding=None).load()
    assert (trials.x.shape, trials.classes) == ((45, 62, 401), ("negative", "neutral", "positive"))
    assert trials.table["rating_label"].tolist() == (trials.y - 1).tolist() == SEED_LABELS * 3
    assert trials.table["trial"].tolist() == list(range(15)) * 3
    assert steps(trials) == pytest.approx(STEP * (trials.y + 1), abs=4)
    first_day = loadmat(mne_data / "SEED/Preprocessed_EEG/1_20131027.mat")
    np.testing.assert_array_equal(trials.x[9], first_day["ab_eeg10"][:, :401])
    windows = dataset("seed", sliding=(1, 1), sessions="1").load().table
    assert windows.groupby("trial").size().tolist() == [2, 3] * 7 + [2]


def test_seed_features(mne_data):
    write("seed", mne_data, [1])
    trials = dataset("seed", features="de_LDS", path=mne_data / "SEED").load()
    assert (trials.x.shape, trials.channels[6], trials.lookahead) == ((3 * 37, 310), "Fpz theta", True)
    row = trials.table.query("session == '3' and trial == 11 and window == 2").index[0]
    stored = loadmat(mne_data / "SEED/ExtractedFeatures/1_20140603.mat")["de_LDS12"]
    np.testing.assert_allclose(trials.x[row], stored[:, 2].ravel(), rtol=1e-6)
    with pytest.raises(UserError, match="It holds de_LDS"):
        dataset("seed", features="psd_LDS").load()


@pytest.mark.parametrize(("name", "file"), [("deap", r"s02\.dat"), ("seed", "2_<yyyymmdd>")])
def test_a_licensed_dataset_says_where_it_belongs(name, file, mne_data):
    with pytest.raises(UserError, match=f"{file}.* in .*{name.upper()}.*data.path"):
        dataset(name, subjects="2").load()


@pytest.mark.slow
def test_combined_keeps_what_all_have(mne_data):
    write("bnci2014_001", mne_data, [1], runs=1)
    write("cho2017", mne_data, [1])
    trials = dataset("combined", datasets=["cho2017", "bnci2014_001"], subjects="1").load()
    assert (trials.x.shape, trials.classes) == ((16, 22, 300), HANDS)
    assert list(trials.table["subject"].unique()) == ["cho2017-1", "bnci2014_001-1"]
    options = {"channels": list(trials.channels), "classes": list(HANDS), "window": (0, 3)}
    for name, rows in trials.table.groupby("dataset").groups.items():
        alone = dataset(name, subjects="1", **options).load()
        np.testing.assert_array_equal(trials.x[rows], alone.x[:])
        np.testing.assert_array_equal(trials.y[rows], alone.y)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"sfreq": 50}, r"data\.datasets\.b\.sfreq must be the same"),
        ({"sed": 1}, r"Did you mean 'data\.datasets\.b\.seed'"),
        ({"classes": ["feet", "tongue"]}, "fewer than two classes"),
        ({"channels": ["O1", "O2"]}, "fewer than two channels"),
        ({}, "Duplicate recording"),
    ],
)
def test_combined_refuses(other, message):
    small = {"name": "simulated", "subjects": 1, "sessions": 1, "trials": 4}
    with pytest.raises(UserError, match=message):
        dataset("combined", datasets={"a": small, "b": small | other}).load()


@pytest.mark.parametrize(
    ("options", "runs"),
    [
        ({"movement": "executed"}, [3, 7, 11]),
        ({"movement": "both", "classes": ["hands", "feet"]}, [5, 6, 9, 10, 13, 14]),
    ],
)
def test_physionet_loads_the_executed_runs(options, runs, mne_data, monkeypatch):
    for run in runs:
        path = mne_data / physionet_module.FOLDER / f"S001/S001R{run:02}.edf"
        save(make_raw(run, events=["T2", "T0", "T1"]), path)
        assert f"S001/{path.name}" in physionet_module._checksums()
    monkeypatch.setattr(physionet_module, "_intact", lambda path: True)
    trials = dataset("physionet", subjects="1", **options).load()
    assert (trials.table["run"].unique().tolist(), trials.y.tolist()) == (
        list(map(str, runs)),
        [1, 0] * len(runs),
    )

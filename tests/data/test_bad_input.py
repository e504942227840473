"""What goes wrong with real recordings. The cases that need a trained model are at the end."""

import io
import multiprocessing
import os
import shutil
import zipfile

import numpy as np
import pytest
from recording_files import AS_STORED, CHANNELS, EVENTS, changed, make_raw, save, save_arrays

import eegdg
from eegdg import UserError
from eegdg.data import cache as cache_module
from eegdg.data.datasets.files import Files
from eegdg.data.datasets.simulated import Simulated


def load(folder, suffix=".fif", **options):
    events = {} if suffix == ".npz" else {"events": EVENTS}
    return Files(path=folder / f"{{subject}}{suffix}", **events, **options).load()


def test_a_flat_channel_is_named(tmp_path):
    raw = make_raw()
    save(changed(raw, raw.get_data() * [[1], [1], [1], [0], [1], [1]] + 5e-5), tmp_path / "ann.fif")
    trials = load(tmp_path)
    assert trials.warnings[0].startswith("Subject ann (ann.fif) has a flat channel: C4.")
    assert np.isfinite(trials.x[:]).all()


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_nan_and_infinity_are_refused_by_place(value, tmp_path):
    raw = make_raw()
    signal = raw.get_data()
    signal[2, 18 * 128] = value
    save(changed(raw, signal), tmp_path / "ann.fif")
    with pytest.raises(UserError, match=r"ann\.fif.*in trial 3 \(at 18\.00 s\), channel Cz"):
        load(tmp_path)
    assert np.isfinite(load(tmp_path, interpolate=["Cz"]).x[:]).all()
    x = save_arrays(tmp_path / "bo.npz")["X"]
    x[5, 1, 9] = value
    save_arrays(tmp_path / "bo.npz", X=x)
    with pytest.raises(UserError, match=r"bo\.npz.*trial 5, channel C3"):
        load(tmp_path, ".npz")


def test_volts_in_an_array(tmp_path):
    x = save_arrays(tmp_path / "a.npz")["X"]
    right = load(tmp_path, ".npz").x[:]
    save_arrays(tmp_path / "a.npz", X=x / 1e6, unit="V")
    np.testing.assert_allclose(load(tmp_path, ".npz").x[:], right, atol=1e-3)
    save_arrays(tmp_path / "a.npz", X=x / 1e6)
    assert "--data.unit=V." in load(tmp_path, ".npz").warnings[0]
    save_arrays(tmp_path / "b.npz", 1)
    fixed = load(tmp_path, ".npz", unit={"a": "V"})
    np.testing.assert_allclose(fixed.x[:8], right, atol=1e-3)
    assert fixed.warnings == ()


def test_one_warning_about_many_files_is_condensed(tmp_path):
    for subject in range(9):
        save_arrays(tmp_path / f"s{subject}.npz", subject, unit="nV")
    warnings = load(tmp_path, ".npz").warnings
    assert len(warnings) == 6
    assert warnings[-1].endswith("Likewise in 3 more recordings, of subject s6, s7, s8.")


def test_more_subjects_than_the_limit_on_open_files():
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (len(os.listdir("/dev/fd")) + 15, before[1]))
    try:
        assert len(Simulated(subjects=30, sessions=1, runs=1, trials=2, channels=3).load()) == 60
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)


def test_microvolts_that_a_file_calls_volts(tmp_path):
    raw = make_raw()
    save(raw, tmp_path / "right" / "a.fif")
    save(changed(raw, raw.get_data() * 1e6), tmp_path / "a.fif")
    assert "--data.unit=uV." in load(tmp_path).warnings[0]
    np.testing.assert_allclose(load(tmp_path, unit="uV").x[:], load(tmp_path / "right").x[:], atol=1e-3)


def test_the_real_subject_at_another_rate_is_resampled(physionet):
    path, events = physionet / "S{subject}/S{subject}R10.edf", {"T1": "hands", "T2": "feet"}
    trials = Files(path=path, events=events, sfreq=None).load()
    assert (trials.sfreq, trials.x.shape[1:]) == (160, (64, 640))
    ours = trials.x[np.flatnonzero(trials.table["subject"] == "088")]
    native = Files(path=path, events=events, sfreq=None, subjects="88").load()
    assert native.sfreq == 128
    rhythm = [np.abs(np.fft.rfft(x, norm="forward"))[..., 32:120].mean((0, 1)) for x in (ours, native.x[:])]
    np.testing.assert_allclose(*rhythm, rtol=0.05)


def test_channel_order_and_spelling_change_nothing(tmp_path):
    for folder in ("same", "odd"):
        save(make_raw(1), tmp_path / folder / "a.fif")
    raw = make_raw(2)
    save(raw, tmp_path / "same" / "b.fif")
    raw.rename_channels({"FC5": "Fc5.", "C3": "EEG C3-Ref", "Cz": "CZ", "C4": "c4..", "Pz": "EEG PZ-LE"})
    raw.add_channels([make_raw(3, channels=["HEOG"])]).reorder_channels(raw.ch_names[::-1])
    save(raw, tmp_path / "odd" / "b.fif")
    same, odd = load(tmp_path / "same"), load(tmp_path / "odd")
    np.testing.assert_array_equal(odd.x[:], same.x[:])
    assert (odd.channels, odd.warnings) == (tuple(CHANNELS), ())


def test_a_channel_that_one_subject_lacks_is_named(tmp_path):
    save(make_raw(1), tmp_path / "a.fif")
    save(make_raw(2, channels=CHANNELS[1:]), tmp_path / "b.fif")
    trials = load(tmp_path)
    assert "Left out the channels FC5, which are not all in subject b" in trials.warnings[0]
    np.testing.assert_array_equal(trials.x[:], load(tmp_path, channels=CHANNELS[1:]).x[:])
    with pytest.raises(UserError, match=r"b\.fif has no channel FC5"):
        load(tmp_path, channels=CHANNELS)


@pytest.mark.parametrize("share", [0.001, 0.503, 0.97])
@pytest.mark.parametrize("suffix", [".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif", ".npz"])
def test_a_truncated_file_is_refused_by_name(suffix, share, tmp_path):
    path = tmp_path / f"ann{suffix}"
    save_arrays(path) if suffix == ".npz" else save(make_raw(), path)
    data = path.with_suffix(".eeg") if suffix == ".vhdr" else path
    data.write_bytes(data.read_bytes()[: int(data.stat().st_size * share) | 1])
    with pytest.raises(UserError, match=r"ann\..*truncated"):
        load(tmp_path, suffix)


def test_an_edf_with_gaps_is_refused(tmp_path):
    path = save(make_raw(), tmp_path / "a.edf")
    path.write_bytes(path.read_bytes().replace(b"EDF+C", b"EDF+D"))
    assert len(load(tmp_path, ".edf")) == 8
    path.write_bytes(path.read_bytes().replace(b"+42\x14\x14", b"+72\x14\x14"))
    with pytest.raises(UserError, match=r"a\.edf is discontinuous, with 30 s"):
        load(tmp_path, ".edf")


@pytest.mark.parametrize("disguise", ["none", "format", "gain and order"])
def test_one_recording_under_two_subjects_is_refused(disguise, tmp_path):
    raw = make_raw()
    save(raw, tmp_path / "ann.fif")
    if disguise == "gain and order":
        raw = changed(raw, raw.get_data() * 3).reorder_channels(CHANNELS[::-1])
    save(raw, tmp_path / ("bo.edf" if disguise == "format" else "bo.fif"))
    with pytest.raises(UserError, match=r"Duplicate recording: subject ann.*subject bo"):
        load(tmp_path, ".*")


def test_labels_and_ids_that_differ_only_in_spelling_are_reported(tmp_path):
    save_arrays(tmp_path / "s1.npz", 1, y=["left", "right"] * 4)
    save_arrays(tmp_path / "S01.npz", 2, y=["Left", "right", "left", "right"] * 2)
    trials = load(tmp_path, ".npz")
    assert (trials.classes, trials.y.tolist()) == (("left", "right"), [0, 1] * 8)
    assert "S01 and s1 count as different people" in trials.warnings[0]


@pytest.mark.parametrize(
    "damage", ["array cut", "array overwritten", "array gone", "entry cut", "entry edited"]
)
def test_a_damaged_cache_entry_is_rebuilt(damage, tmp_path, cache):
    save_arrays(tmp_path / "a.npz")
    before = load(tmp_path, ".npz")
    x, y = before.x[:], before.y
    [path] = cache.rglob("*.npy" if "array" in damage else "entry.json")
    content = path.read_bytes()
    path.unlink()
    edited = content.replace(b'"label": ["0"', b'"label": ["1"')[:-8] + (
        bytes(8) if "array" in damage else content[-8:]
    )
    assert edited != content
    if "gone" not in damage:
        path.write_bytes(content[: len(content) // 2] if "cut" in damage else edited)
    after = load(tmp_path, ".npz")
    np.testing.assert_array_equal(after.x[:], x)
    np.testing.assert_array_equal(after.y, y)


def test_the_cache_follows_content_and_not_times(tmp_path, cache, monkeypatch):
    path = tmp_path / "a.npz"
    save_arrays(path, 1)
    load(tmp_path, ".npz", **AS_STORED)
    status = path.stat()
    x = save_arrays(path, 2)["X"]
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    np.testing.assert_allclose(load(tmp_path, ".npz", **AS_STORED).x[:], x, rtol=1e-6)
    assert len(list(cache.rglob("*.npy"))) == 1
    path.touch()
    monkeypatch.delattr(cache_module, "prepare")
    assert isinstance(load(tmp_path, ".npz", **AS_STORED).x.parts[0], np.memmap)


def test_a_changed_marker_file_is_read_again(tmp_path):
    markers = save(make_raw(), tmp_path / "a.vhdr").with_suffix(".vmrk")
    assert load(tmp_path, ".vhdr").y[0] == 0
    markers.write_text(markers.read_text().replace("S  1", "S  2", 1))
    assert load(tmp_path, ".vhdr").y[0] == 1


def small():
    return Simulated(subjects=3, sessions=1, trials=8, channels=4)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_processes_that_fill_one_entry_agree(cache):
    context = multiprocessing.get_context("fork")
    start, sums = context.Barrier(3), context.SimpleQueue()

    def fill():
        start.wait()
        sums.put(float(np.abs(small().load().x[:]).sum()))

    processes = [context.Process(target=fill) for _ in range(3)]
    for process in processes:
        process.start()
    for process in processes:
        process.join(60)
    assert [process.exitcode for process in processes] == [0] * 3
    assert (
        sorted(path.suffix for path in cache.glob("*/*/*") if path.name != "lock")
        == [".json"] * 3 + [".npy"] * 3
    )
    shutil.rmtree(cache)
    assert [sums.get() for _ in processes] == [float(np.abs(small().load().x[:]).sum())] * 3


@pytest.mark.parametrize(("shape", "what"), [((8, 3000, 10), "Channels"), ((8, 6, 10**9), "Values")])
def test_sizes_past_the_limits_are_refused_from_the_header(shape, what, tmp_path):
    save_arrays(tmp_path / "a.npz", X=None, ch_names=[f"E{i}" for i in range(shape[1])])
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f4", "fortran_order": False, "shape": shape})
    with zipfile.ZipFile(tmp_path / "a.npz", "a") as archive:
        archive.writestr("X.npy", header.getvalue())
    with pytest.raises(UserError, match=rf"{what} in a\.npz.*over the limit"):
        load(tmp_path, ".npz")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": (0, 1e6)}, "Samples in a trial.*over the limit"),
        ({"subjects": "1-999999999"}, "data.subjects.*over the limit"),
        ({"window": (4, 0)}, "data.window"),
        ({"window": (0, 9)}, "span 0 to 4 s"),
        ({"band": (38, 4)}, "data.band"),
        ({"band": (4, 60)}, "Raise data.sfreq"),
        ({"band": (4, 90), "sfreq": 200}, "nothing above 64 Hz"),
        ({"sliding": (1, 1e-5)}, "data.sliding"),
        ({"reject_amplitude": 1}, "no trial left"),
    ],
)
def test_settings_that_cannot_be_met(options, message, tmp_path):
    save_arrays(tmp_path / "1.npz")
    with pytest.raises(UserError, match=message):
        load(tmp_path, ".npz", **options)


def fit(folder, *configs, **overrides):
    data = {"name": "files", "path": str(folder / "*.npz"), "window": None}
    return eegdg.fit(*configs, {"data": data, "protocol": {"folds": 2}}, out=folder / "run", **overrides)


def test_few_trials_of_low_rank_with_a_flat_channel_and_a_one_class_subject_train(tmp_path):
    names = [f"E{i}" for i in range(110)]
    for subject in range(4):
        x = 10 * np.random.default_rng(subject).standard_normal((4, 110, 128))
        x -= x.mean(1, keepdims=True)
        x[:, 7] *= subject != 1
        save_arrays(tmp_path / f"s{subject}.npz", X=x, ch_names=names, y=[0, 1, 0, 1] if subject else [1] * 4)
    result = fit(tmp_path, trainer={"max_epochs": 1})
    assert result["complete"] and 0 <= result.metrics["accuracy"] <= 1
    assert result.subjects["s0"]["auroc"] is None
    assert result.subjects["s1"]["auroc"] is not None
    said = " ".join([*result["warnings"], *result["notes"]])
    assert "s1 (s1.npz) has a flat channel: E7" in said
    assert "Subject s0 has no trial of the class 0" in said


def test_swapped_labels_are_flagged(tmp_path):
    y = np.arange(24) % 2
    for subject in range(8):
        x = 10 * np.random.default_rng(subject).standard_normal((24, 6, 128))
        x[y == 1, 1] *= 3
        save_arrays(tmp_path / f"s{subject}.npz", X=x, y=1 - y if subject == 5 else y)
    result = fit(tmp_path, model={"name": "tangent_space"})
    [flag] = [text for text in result["warnings"] if "swapped" in text]
    assert "s5" in flag

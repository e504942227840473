import multiprocessing
import os
import shutil

import numpy as np
import pytest
from recording_files import AS_STORED, EVENTS, make_raw, save, save_arrays

from eegdg import Task
from eegdg.datasets import cache as cache_module
from eegdg.datasets.files import Files
from eegdg.datasets.simulated import Simulated


def load(folder, suffix=".fif", **options):
    events = {} if suffix == ".npz" else {"events": EVENTS}
    return Files(path=folder / f"{{subject}}{suffix}", **events, **options).load()


def test_a_notice_keeps_its_kind_and_fix(tmp_path, monkeypatch):
    save_arrays(tmp_path / "a.npz", unit="nV")
    [first] = load(tmp_path, ".npz").warnings
    monkeypatch.delattr(cache_module, "prepare")
    [notice] = load(tmp_path, ".npz").warnings
    assert notice.kind == "inferred_unit" and notice.fix.endswith("--data.unit=uV.")
    assert (notice.text, notice.fix) == (first.text, first.fix)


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
    parts, *_ = load(tmp_path, ".npz", **AS_STORED).x._read.args
    assert isinstance(parts[0], np.memmap)


def test_a_changed_marker_file_is_read_again(tmp_path):
    markers = save(make_raw(), tmp_path / "a.vhdr").with_suffix(".vmrk")
    assert load(tmp_path, ".vhdr").y[0] == 0
    markers.write_text(markers.read_text().replace("S  1", "S  2", 1))
    assert load(tmp_path, ".vhdr").y[0] == 1


def small():
    return Simulated(subjects=3, sessions=1, trials=8, channels=4)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.slow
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
        sorted(path.suffix for path in cache.rglob("*.*") if path.is_file()) == [".json"] * 3 + [".npy"] * 3
    )
    shutil.rmtree(cache)
    assert [sums.get() for _ in processes] == [float(np.abs(small().load().x[:]).sum())] * 3


@pytest.mark.slow
def test_more_subjects_than_the_limit_on_open_files():
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (len(os.listdir("/dev/fd")) + 15, before[1]))
    try:
        assert len(Simulated(subjects=30, sessions=1, runs=1, trials=2, channels=3).load()) == 60
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)


def test_a_task_that_chooses_cues_has_entries_of_its_own():
    class EverySecond(Task):
        def cues(self, cues):
            return cues[::2]

    usual, halved = (Simulated(subjects=1, sessions=1, runs=1, trials=12, channels=3) for _ in range(2))
    halved._task = EverySecond()
    np.testing.assert_array_equal(usual.load().x[::2], halved.load().x[:])

import os
import stat

import pytest

from eegdg.cli.main import main
from eegdg.datasets.simulated import Simulated
from eegdg.runtime.files import cache_folder, remember_output

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
HASH = "0123456789abcdef0123"
EARLIER = [f"files/ann-{HASH}/entry.json", f"physionet/1-{HASH}/entry.json", f"references/{HASH * 2}"]
OWN = ["notes.txt", "physionet/S001R04.edf", f"runs/try-{HASH}/results.json", "kernels/mine.so"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("EEGDG_CACHE", str(tmp_path / "named"))
    before = os.umask(0o022)
    yield tmp_path / "named"
    os.umask(before)


def fill():
    Simulated(subjects=1, sessions=1, trials=4, channels=4).load()
    remember_output(b"a table")


def files_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


def readable_by_others(folder):
    def is_open(name):
        path = folder / name
        return all(p.stat().st_mode & 0o055 for p in (path, *path.parents) if p.is_relative_to(folder))

    return set(filter(is_open, files_in(folder)))


def test_a_new_cache_is_private_and_is_closed_again(folder):
    fill()
    assert files_in(folder) and stat.S_IMODE(folder.stat().st_mode) == 0o700
    for path in (cache_folder(None), folder):
        path.chmod(0o755)
    fill()
    assert not readable_by_others(folder)


def test_only_what_eegdg_stored_is_closed_and_emptied(folder, capsys):
    for name in (*EARLIER, *OWN):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(bytes(100_000))
    fill()
    assert readable_by_others(folder) == set(OWN)
    assert main(["cache"]) == 0
    shown = capsys.readouterr().out
    assert "0.3 MB  from an earlier release" in shown and "trials of simulated" in shown
    assert main(["cache", f"--cache={folder}", "--empty"]) == 0
    assert files_in(folder) == readable_by_others(folder) == set(OWN)


def test_showing_an_absent_cache_makes_none(folder, capsys):
    assert main(["cache"]) == 0
    assert "is empty" in capsys.readouterr().out and not folder.exists()

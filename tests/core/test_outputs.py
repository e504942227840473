import pytest

from eegdg import UserError
from eegdg.runtime.files import write_output


def test_an_output_is_replaced_until_it_is_edited(tmp_path):
    path = tmp_path / "out.csv"
    write_output(path, b"first")
    write_output(path, b"second")
    assert path.read_bytes() == b"second"
    path.write_bytes(b"second, checked")
    with pytest.raises(UserError, match=r"may hold changes of yours.*Choose another --out"):
        write_output(path, b"third")
    assert path.read_bytes() == b"second, checked"


def test_without_a_usable_cache_only_the_same_content_is_written_again(tmp_path, monkeypatch):
    path = tmp_path / "out.csv"
    monkeypatch.setenv("EEGDG_CACHE", str(path / "below-a-file"))
    write_output(path, b"first")
    monkeypatch.setattr("eegdg.runtime.files._WRITTEN", set())  # as in a later process
    with pytest.raises(UserError):
        write_output(path, b"second")
    write_output(path, b"first")

"""`results.json` says whether the jobs had the compiled kernels."""

import json

import pytest

import eegdg
from eegdg.compiled import library

SMALL = {"data": {"subjects": 4, "trials": 10, "channels": 4}, "protocol": {"folds": 2}, "jobs": 1}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*compiled kernels are missing")
def test_a_run_without_kernels_says_so_once_and_keeps_saying_so(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(library, "load", lambda: None)
        result = eegdg.fit("methods/mdm", SMALL, out=tmp_path)
    assert result["kernels"] is False
    assert [notice.kind for notice in result.notices].count("no_kernels") == 1

    (tmp_path / "results.json").unlink()  # so that a process that has kernels gathers the jobs again
    eegdg.fit("methods/mdm", SMALL, out=tmp_path)
    assert json.loads((tmp_path / "results.json").read_text())["kernels"] is False


@pytest.mark.slow
@pytest.mark.skipif(not library.has_kernels(), reason="the kernels are not built")
def test_a_run_with_kernels_says_so(tmp_path):
    result = eegdg.fit("methods/mdm", SMALL, out=tmp_path)
    assert result["kernels"] is True
    assert "no_kernels" not in [notice.kind for notice in result.notices]

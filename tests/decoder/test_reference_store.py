import pytest
import torch

import eegdg
from eegdg.config.registry import Spec
from eegdg.decoder import references
from eegdg.decoder.reference_store import Store, storing
from eegdg_methods.preprocessors.alignment import RiemannianAlignment

SPEC = Spec("preprocessors", "riemannian")
X = torch.randn(12, 3, 50, generator=torch.Generator().manual_seed(0))


@pytest.fixture(autouse=True)
def everything_is_worth_a_file(monkeypatch):
    monkeypatch.setattr(references, "_WORTH_A_FILE", 0)
    references._estimates.clear()


def as_a_new_process(folder, aligner, x=X):
    """The reference, and whether it was estimated and written."""
    references._estimates.clear()
    before = {path: path.stat().st_ino for path in folder.glob("*")}
    with storing(Store(folder)):
        reference = references.remembered_estimate(aligner, SPEC, x)
    return reference, before != {path: path.stat().st_ino for path in folder.glob("*")}


def test_a_stored_reference_serves_the_same_trials_and_options_alone(tmp_path):
    first, second = (as_a_new_process(tmp_path, RiemannianAlignment()) for _ in range(2))
    assert torch.equal(first[0], second[0])
    assert (first[1], second[1]) == (True, False)
    assert as_a_new_process(tmp_path, RiemannianAlignment("plain"))[1]
    assert as_a_new_process(tmp_path, RiemannianAlignment(), X[1:])[1]


def test_a_damaged_file_is_estimated_again(tmp_path):
    expected, _ = as_a_new_process(tmp_path, RiemannianAlignment())
    [path] = tmp_path.iterdir()
    for damaged in (path.read_bytes()[:-1] + b"\x01", b""):
        path.write_bytes(damaged)
        reference, estimated = as_a_new_process(tmp_path, RiemannianAlignment())
        assert estimated and torch.equal(reference, expected)


def test_a_cache_that_cannot_be_written_only_costs_time(tmp_path):
    (tmp_path / "file").touch()
    reference, _ = as_a_new_process(tmp_path / "file" / "references", RiemannianAlignment())
    assert torch.equal(reference, RiemannianAlignment().estimate(X))


def test_nothing_is_stored_for_code_that_is_not_ours(tmp_path, monkeypatch):
    class Mine(RiemannianAlignment):
        pass

    as_a_new_process(tmp_path, Mine())
    monkeypatch.setattr(RiemannianAlignment, "estimate", lambda self, x: x.sum())
    as_a_new_process(tmp_path, RiemannianAlignment())
    assert not list(tmp_path.iterdir())


def test_a_patch_far_from_the_aligner_does_not_reach_later_runs(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(eegdg.geometry.mean_riemann.__wrapped__.__kwdefaults__, "max_iterations", 0)
        rough, _ = as_a_new_process(tmp_path, RiemannianAlignment())
    exact, _ = as_a_new_process(tmp_path, RiemannianAlignment())
    assert torch.equal(exact, RiemannianAlignment().estimate(X)) and not torch.equal(exact, rough)


def test_a_second_worker_begins_half_way(tmp_path):
    with storing(Store(tmp_path, start=0.5)):
        references.estimate_ahead(RiemannianAlignment(), SPEC, X, torch.arange(12).view(4, 3).numpy())
    estimated = [as_a_new_process(tmp_path, RiemannianAlignment(), part)[1] for part in X.split(3)]
    assert estimated == [True, True, False, False]


@pytest.mark.parametrize("method", ["methods/tangent-space", "methods/multiscale"])
def test_a_run_stores_each_recording_once_and_scores_the_same_from_them(method, tmp_path):
    def run(name):
        references._estimates.clear()
        data = {"subjects": 3, "sessions": 1, "trials": 8, "channels": 4}
        return eegdg.fit(method, data=data, cache=str(tmp_path / "cache"), out=tmp_path / name).predictions

    assert run("cold").equals(run("warm"))
    assert len(list((tmp_path / "cache" / "eegdg-cache" / "references").iterdir())) == 3

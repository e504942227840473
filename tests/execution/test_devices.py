"""DDP on two real gloo processes, jobs side by side, and mixed precision."""

import numpy as np
import pytest
import torch
from execution.small import SMALL, Fail, Record, callback, predictions
from methods.one_fold import TINY, first_fold, names, planned

import eegdg
from eegdg.core.errors import RunError
from eegdg.execution import worker_pool
from eegdg.training.devices import place

#: One fold, with enough subjects for seven members. The batch does not divide by two.
ONE_FOLD = {
    "data": {"subjects": 8, "sessions": 2, "trials": 9, "channels": 3, "window": [1, 2]},
    "protocol": {"name": "cross_session"},
    "batch": {"size": 21, "steps_per_epoch": 2},
    "trainer": {"max_epochs": 2},
}
OWN_PROTOCOL = {
    "methods/recombine-finetuned": {"data": {"subjects": 3}, "protocol": {"name": "cross_subject"}},
    "methods/recombine-individual": {"data": {"subjects": 1, "trials": 20}},
}


@pytest.fixture(scope="module", autouse=True)
def kept_workers():
    with worker_pool.kept():
        yield


def recorded(folder, *configs, devices):
    folder.mkdir(exist_ok=True)
    watch = callback(Record, folder=str(folder))
    result = eegdg.fit(ONE_FOLD, *configs, watch, out=folder / f"run{devices}", trainer__devices=devices)
    ranks = [sorted(folder.glob(f"*-rank{rank}of{devices}.pt")) for rank in range(devices)]
    return result, [[torch.load(path) for path in paths] for paths in ranks]


@pytest.mark.parametrize("method", names("methods"))
def test_ranks_end_with_equal_weights_and_each_trial_is_scored_once(method, tmp_path):
    few = {"bagging": 2} if method in ("methods/bagging", "methods/separate-models") else {}
    result, (first, second) = recorded(tmp_path, OWN_PROTOCOL.get(method, {}), method, few, devices=2)
    stepped = [n for fold in result["folds"] for counts in fold["epochs"].values() for n in counts if n]
    assert len(first) == len(second) >= len(stepped)
    for mine, theirs in zip(first, second, strict=True):
        torch.testing.assert_close(mine["weights"], theirs["weights"], rtol=0, atol=0)
    scored = result.predictions
    assert not scored.duplicated(["subject", "session", "run", "trial"]).any()
    assert method in OWN_PROTOCOL or len(scored) == 8 * 9


@pytest.mark.parametrize("method", ["coral", "mmd", "vrex", "groupdro", "mldg", "andmask", "contrastive"])
def test_two_ranks_give_the_loss_and_gradient_of_one(method, tmp_path):
    """On a model without batch norm or dropout, which each rank applies to its own share."""
    config = {"losses": {"contrastive": {"dropout": 0}}} if method == "contrastive" else f"methods/{method}"
    plain = {"model": {"name": "mlp", "hidden": [8]}}
    [[alone]], [[first], _] = (recorded(tmp_path, config, plain, devices=count)[1] for count in (1, 2))
    assert any(gradient.any() for gradient in alone["gradients"].values())
    torch.testing.assert_close(first["gradients"], alone["gradients"], rtol=1e-3, atol=1e-5)
    assert first["history"][0] == pytest.approx(alone["history"][0], rel=1e-3)


def test_jobs_side_by_side_give_the_predictions_of_a_serial_run(tmp_path):
    for jobs in (1, 2):
        eegdg.fit(SMALL, "methods/mixup", seeds=[0, 1], jobs=jobs, out=tmp_path / str(jobs))
    assert predictions(tmp_path / "1") == predictions(tmp_path / "2")


def test_a_rank_that_dies_fails_its_job_alone_and_a_rerun_finishes_it(tmp_path):
    configs = SMALL, callback(Fail, flag=str(tmp_path / "flag"), rank=1), {"trainer": {"devices": 2}}
    eegdg.fit(*configs, out=tmp_path / "calm")
    (tmp_path / "flag").touch()
    with pytest.raises(RunError, match=r"fold1-seed0: Rank 1 was ended by signal 9"):
        eegdg.fit(*configs, out=tmp_path / "run")
    assert (tmp_path / "run/folds/fold2-seed0/job.json").exists()
    eegdg.fit(*configs, out=tmp_path / "run")
    assert predictions(tmp_path / "run") == predictions(tmp_path / "calm")


@pytest.mark.parametrize("method", ["erm", "covmix", "macnet", "spdnet", "tsmnet", "mldg", "knife"])
def test_bf16_trains_with_eigendecompositions_in_full_precision(method, monkeypatch):
    seen, eigh = set(), torch.linalg.eigh
    monkeypatch.setattr(torch.linalg, "eigh", lambda a: (seen.add(a.dtype), eigh(a))[1])
    full, half = (
        first_fold(planned(TINY, f"methods/{method}", **{"trainer.precision": precision}))[2]
        for precision in ("32-true", "bf16-mixed")
    )
    assert seen and seen <= {torch.float32, torch.float64}
    np.testing.assert_allclose(half, full, atol=0.1)


def test_jobs_take_the_gpus_in_turn():
    assert [place({}, slot, 1, gpus=3)["devices"] for slot in range(4)] == [[0], [1], [2], [0]]
    assert [place({"devices": 2}, slot, 2, gpus=4)["devices"] for slot in range(2)] == [[0, 1], [2, 3]]
    with pytest.raises(eegdg.UserError, match="needs 2 CUDA GPUs, and PyTorch sees 1"):
        place({"devices": 2}, 0, 2, gpus=1)

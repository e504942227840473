"""Which GPUs a job takes, and mixed precision."""

from pathlib import Path

import geoopt  # noqa: F401  It compiles torch's eigh as it is imported, which a test below replaces.
import numpy as np
import pytest
import torch
from executors.small import SMALL
from methods.one_fold import TINY, first_fold, planned

import eegdg
from eegdg.executors.job_spec import make_specs
from eegdg.method.settings.devices import place
from eegdg.run.run import open_run


@pytest.mark.parametrize(
    ("devices", "jobs", "expected"),
    [
        (1, 5, [[0], [1], [2], [3], [0]]),
        (2, 2, [[0, 1], [2, 3]]),
        ("auto", 2, [[0, 1], [2, 3]]),
        ([2, 3], 1, [[2, 3]]),
        ([2, 3], 2, [[2], [3]]),
        ([2, 3], 3, [[2], [3], [2]]),
        ([3, 1, 0, 2], 2, [[3, 1], [0, 2]]),
    ],
)
def test_four_gpus_are_dealt_out_among_the_jobs(devices, jobs, expected):
    run = open_run(planned(SMALL, {"trainer": {"devices": devices}}), Path("unused"))
    [spec] = make_specs([(run, run.jobs[0])], 4, jobs)
    trainer = run.plan.method.stages[0].trainer
    assert [place(trainer, slot, spec.ranks, gpus=4)["devices"] for slot in range(jobs)] == expected


def test_each_node_gives_its_own_gpus():
    placed = place({"devices": 2, "num_nodes": 3}, 0, ranks=6, gpus=2)
    assert (placed["devices"], placed["num_nodes"]) == ([0, 1], 3)
    with pytest.raises(eegdg.UserError, match="needs 2 CUDA GPUs, and PyTorch sees 1"):
        place({"devices": 2}, 0, 2, gpus=1)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["covmix", "macnet", "spdnet", "tsmnet", "mldg", "knife"])
def test_bf16_trains_with_eigendecompositions_in_full_precision(method, monkeypatch):
    seen, eigh = set(), torch.linalg.eigh
    monkeypatch.setattr(torch.linalg, "eigh", lambda a: (seen.add(a.dtype), eigh(a))[1])
    full, half = (
        first_fold(planned(TINY, f"methods/{method}", **{"trainer.precision": precision}))[2]
        for precision in ("32-true", "bf16-mixed")
    )
    assert seen and seen <= {torch.float32, torch.float64}
    np.testing.assert_allclose(half, full, atol=0.1)

"""Everything that needs worker processes: DDP with gloo, jobs side by side, torchrun and Slurm."""

import json
import linecache
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from executors.small import SMALL, Fail, Record, callback, environment, fit_command, held, predictions
from methods.one_fold import names, planned

import eegdg
from eegdg.core.errors import RunError
from eegdg.executors import worker_pool
from eegdg.method.compatibility import takes_gradient_steps
from eegdg.runtime.source_hash import is_certain

pytestmark = pytest.mark.slow
HERE = Path(__file__).parent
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
#: Methods whose loss or update needs the whole batch.
ACROSS_THE_BATCH = ["coral", "mmd", "vrex", "groupdro", "mldg", "andmask", "contrastive"]


def methods_with_something_new():
    """A few shipped methods that between them have every plugin and every way of training by gradient."""
    parts = {}
    for method in names("methods"):
        plan = planned(OWN_PROTOCOL.get(method, {}), method).method
        parts[method] = {
            part
            for stage in plan.stages
            if takes_gradient_steps(stage.model)
            for part in (
                *(
                    spec.name
                    for spec in (stage.model, *stage.losses, *stage.transforms, stage.update)
                    if spec
                ),
                type(stage.selection),
                (len(plan.stages) > 1, plan.bagging.models > 1, stage.train_on),
            )
        }
    seen = set(ACROSS_THE_BATCH)
    for method in sorted(parts, key=lambda method: -len(parts[method])):
        if parts[method] - seen:
            seen |= parts[method]
            yield method


@pytest.fixture(scope="module", autouse=True)
def kept_workers():
    with worker_pool.kept():
        yield


@pytest.fixture(scope="module")
def two_devices(tmp_path_factory):
    """The folder of an undisturbed run on two devices of one machine."""
    return eegdg.fit(SMALL, trainer={"devices": 2}, out=tmp_path_factory.mktemp("two_devices")).path


def recorded(folder, *configs, devices):
    folder.mkdir(exist_ok=True)
    watch = callback(Record, folder=str(folder))
    result = eegdg.fit(ONE_FOLD, *configs, watch, out=folder / f"run{devices}", trainer__devices=devices)
    ranks = [sorted(folder.glob(f"*-rank{rank}of{devices}.pt")) for rank in range(devices)]
    return result, [[torch.load(path) for path in paths] for paths in ranks]


@pytest.mark.parametrize("method", [*methods_with_something_new(), "methods/csp"])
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


@pytest.mark.parametrize("method", ACROSS_THE_BATCH)
def test_two_ranks_give_the_loss_and_gradient_of_one(method, tmp_path):
    """On a model without batch norm or dropout, which each rank applies to its own share."""
    config = {"losses": {"contrastive": {"dropout": 0}}} if method == "contrastive" else f"methods/{method}"
    plain = {"model": {"name": "mlp", "hidden": [8]}}
    [[alone]], [[first], [second]] = (recorded(tmp_path, config, plain, devices=count)[1] for count in (1, 2))
    torch.testing.assert_close(first["weights"], second["weights"], rtol=0, atol=0)
    assert any(gradient.any() for gradient in alone["gradients"].values())
    torch.testing.assert_close(first["gradients"], alone["gradients"], rtol=1e-3, atol=1e-5)
    assert first["history"][0] == pytest.approx(alone["history"][0], rel=1e-3)


def test_jobs_side_by_side_give_the_predictions_of_a_serial_run(tmp_path):
    for jobs in (1, 2):
        eegdg.fit(SMALL, "methods/mixup", protocol={"folds": 3}, jobs=jobs, out=tmp_path / str(jobs))
    assert predictions(tmp_path / "1") == predictions(tmp_path / "2")


CELL = """
import eegdg, torch
SCALE = 3.0
class Scaled(eegdg.Preprocessor):
    def forward(self, x):
        return SCALE * torch.tanh(x)
"""


def test_a_plugin_from_a_notebook_reaches_the_workers_with_its_hash(tmp_path, monkeypatch):
    monkeypatch.setitem(linecache.cache, "<cell>", (len(CELL), None, CELL.splitlines(True), "<cell>"))
    exec(compile(CELL, "<cell>", "exec"), notebook := {"__name__": "__main__"})
    monkeypatch.setattr(sys.modules["__main__"], "Scaled", notebook["Scaled"], raising=False)
    hashes = set()
    for jobs in (1, 2):
        out = tmp_path / str(jobs)
        eegdg.fit(SMALL, preprocess={"mine": {"name": "__main__:Scaled"}}, jobs=jobs, out=out)
        [code] = json.loads((out / "run.json").read_text())["code"]["__main__:Scaled"]
        assert code in (out / "folds/fold1-seed0/decoder/decoder.json").read_text()
        hashes.add(code)
    assert len(hashes) == 1 and is_certain(code)
    assert predictions(tmp_path / "1") == predictions(tmp_path / "2")


def test_a_rank_that_dies_fails_its_job_alone_and_a_rerun_finishes_it(two_devices, tmp_path):
    configs = SMALL, callback(Fail, flag=str(tmp_path / "flag"), rank=1), {"trainer": {"devices": 2}}
    (tmp_path / "flag").touch()
    with pytest.raises(RunError, match=r"fold1-seed0: Rank 1 was ended by signal 9"):
        eegdg.fit(*configs, out=tmp_path / "run")
    assert (tmp_path / "run/folds/fold2-seed0/job.json").exists()
    eegdg.fit(*configs, out=tmp_path / "run")
    assert predictions(tmp_path / "run") == predictions(two_devices)


def on_a_private_cluster(*words):
    """Two nodes on loopback."""
    command = [HERE.parents[1] / "scripts/private-slurm", *words]
    done = subprocess.run(command, capture_output=True, text=True, env=environment(), timeout=900)
    if done.returncode == 77:
        pytest.skip(done.stderr.splitlines()[-1])
    return done.returncode, done.stdout + done.stderr


def test_two_nodes_under_torchrun_train_as_two_devices_and_a_dead_rank_fails_its_job(two_devices, tmp_path):
    first = "folds/fold1-seed0"
    in_second_job = callback(Fail, flag=str(tmp_path / "run" / first / "job.json"), rank=1, keep=True)
    fit = shlex.join(fit_command(tmp_path, SMALL, in_second_job, {"trainer": {"num_nodes": 2}}))
    options = "--nnodes=2 --node-rank=$SLURM_NODEID --master-addr=node1"
    torchrun = f"{shlex.quote(sys.executable)} -m torch.distributed.run {options} -m eegdg {fit}"
    status, output = on_a_private_cluster("srun", "--nodes=2", "sh", "-c", torchrun)
    assert status and "fold2-seed0: Rank 1 was ended by signal 9" in output, output
    assert predictions(tmp_path / "run" / first) == predictions(two_devices / first)


@pytest.mark.exhaustive
def test_slurm_jobs_on_two_nodes_outlive_their_command_and_a_preemption(two_devices, tmp_path):
    pytest.importorskip("submitit")
    status, output = on_a_private_cluster(sys.executable, HERE / "on_the_cluster.py", tmp_path)
    assert status == 0, output
    assert output.count("Submitted 2 to Slurm") == 1 and "Slurm already has 2" in output
    assert len(held(tmp_path)) == 6, "both ranks of one job ran again after the pre-emption"
    assert predictions(tmp_path / "run") == predictions(two_devices)

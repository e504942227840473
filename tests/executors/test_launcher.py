"""What a launcher's processes agree on. test_ranks.py trains under real launchers."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from executors.small import SMALL

import eegdg
from eegdg.executors import worker_pool
from eegdg.executors.processes import processes_for
from eegdg.executors.rendezvous import Rendezvous

TORCHRUN = {
    "RANK": "0",
    "WORLD_SIZE": "4",
    "LOCAL_WORLD_SIZE": "2",
    "MASTER_ADDR": "127.0.0.1",
    "MASTER_PORT": "1",
}
BATCH_SCRIPT = {"SLURM_JOB_ID": "12", "SLURM_NTASKS": "4", "SLURM_PROCID": "0"}
SRUN = {
    **BATCH_SCRIPT,
    "SLURM_STEP_NUM_TASKS": "4",
    "SLURM_STEP_NUM_NODES": "2",
    "SLURM_STEP_NODELIST": "localhost,second",
}


@pytest.fixture(autouse=True)
def no_early_workers(monkeypatch):
    """No job trains here."""
    monkeypatch.setattr(worker_pool, "MOST_EARLY", 0)


def launched(monkeypatch, variables):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)


@pytest.mark.parametrize(
    ("nodes", "first"), [("gpu[07-09,12],big", "gpu07"), ("a,b[1-2]", "a"), ("r[1,3]n[2-4]", "r1n2")]
)
def test_srun_tells_a_process_its_ranks_and_the_first_node(nodes, first, monkeypatch):
    launched(monkeypatch, {**SRUN, "SLURM_PROCID": "3", "SLURM_STEP_NODELIST": nodes})
    place = Rendezvous.detect()
    assert (place.host, list(place.share(4)), list(place.share(8))) == (first, [3], [6, 7])


@pytest.mark.parametrize(
    ("variables", "config", "message"),
    [
        ({}, {"trainer": {"num_nodes": 2}}, "torchrun --nnodes=2"),
        (BATCH_SCRIPT, {"trainer": {"num_nodes": 2}}, "srun --nodes=2"),
        (TORCHRUN, {"trainer": {"num_nodes": 2}}, "4 processes on 2 nodes"),
        (SRUN, {"trainer": {"devices": 4}}, "trainer.num_nodes=1"),
        (SRUN, {"trainer": {"num_nodes": 2, "devices": 2}, "jobs": 2}, "--jobs=1"),
        ({}, {"trainer": {"num_nodes": 0}}, "trainer.num_nodes cannot be 0"),
    ],
)
def test_a_launch_that_does_not_fit_is_refused_at_once(variables, config, message, monkeypatch, tmp_path):
    launched(monkeypatch, variables)
    with pytest.raises(eegdg.UserError, match=message):
        eegdg.fit(SMALL, config, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("variables", "devices"), [(SRUN, 1), (BATCH_SCRIPT, 2), ({**SRUN, "SLURM_PTY_PORT": "1"}, 2)]
)
def test_other_processes_in_an_allocation_run_on_their_own(variables, devices, monkeypatch):
    launched(monkeypatch, variables)
    config = {"trainer": {"devices": devices}, "executor": {"name": "local"}, "jobs": 1}
    with processes_for(config, Path("mine")) as role:
        assert role == (Path("mine"), True)


def test_a_follower_ends_each_run_as_the_leader_does(tmp_path, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    thread = threading.local()  # each stands for a process
    monkeypatch.setattr(
        Rendezvous,
        "detect",
        lambda: Rendezvous(rank=thread.rank, size=2, nodes=2, host="127.0.0.1", port=port),
    )

    def process(rank, seed, error):
        thread.rank = rank
        config = {"trainer": {"num_nodes": 2}, "executor": {"name": "local"}, "jobs": 1, "seed": seed}
        try:
            with processes_for(config, tmp_path / str(rank)) as (folder, leads):
                if leads and error:
                    raise error
        except (eegdg.UserError, eegdg.RunError) as raised:
            return repr(raised)
        return folder, leads

    def both(error=None, second_seed=0):
        with ThreadPoolExecutor(2) as threads:
            return list(threads.map(process, (0, 1), (0, second_seed), (error, None)))

    assert both() == [(tmp_path / "0", True), (tmp_path / "0", False)]
    for error in (eegdg.UserError("on purpose"), eegdg.RunError("on purpose")):
        assert both(error) == [repr(error)] * 2
    assert all("seed: 0 -> 1" in message for message in both(second_seed=1))

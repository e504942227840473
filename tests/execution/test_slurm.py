import os
import subprocess
import sys
from pathlib import Path

import pytest
from execution.small import SMALL, held, predictions

import eegdg
from eegdg.config.load import load_config
from eegdg.execution.launch import make_executor

pytest.importorskip("submitit")
HERE = Path(__file__).parent


def test_a_run_outlives_its_command_and_a_preemption_on_a_real_cluster(tmp_path):
    command = [
        HERE.parents[1] / "scripts/private-slurm",
        sys.executable,
        HERE / "on_the_cluster.py",
        tmp_path,
    ]
    environment = {**os.environ, "PYTHONPATH": str(HERE.parent)}
    done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=600)
    if done.returncode == 77:
        pytest.skip(done.stderr.splitlines()[-1])
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("Submitted 2 to Slurm") == 1 and "Slurm already has 2" in done.stdout
    assert len(held(tmp_path)) == 4, "each job ran before and after the pre-emption"
    assert predictions(tmp_path / "run") == predictions(eegdg.fit(SMALL, out=tmp_path / "local").path)


@pytest.mark.parametrize(("time", "minutes"), [(90, 90), ("01:30:00", 90), ("1-12", 2160), ("0:30", 1)])
def test_the_config_reaches_sbatch(time, minutes):
    section = {"name": "slurm", "partition": "gpu", "time": time, "memory": "16g"}
    asked = make_executor(load_config([{"executor": section}])).parameters(gpus=2, cpus=4)
    assert [asked[key] for key in ("partition", "time", "gres", "mem")] == ["gpu", minutes, "gpu:2", "16G"]

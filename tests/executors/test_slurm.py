"""What reaches Slurm's commands. test_ranks.py runs jobs on a real cluster.

`--clusters` needs a federation with an accounting database, so these commands are stand-ins.
"""

import os

import pytest
from executors.small import SMALL

import eegdg
from eegdg.config.load import load_config
from eegdg.executors.launch import slurm_settings
from eegdg.executors.slurm import submit

pytest.importorskip("submitit")
#: The job is on the cluster `far` alone. After some calls of squeue, the user presses Ctrl-C.
COMMANDS = {
    "sbatch": 'env >sbatch.env; cp "$1" sbatch.script; echo Submitted batch job 5 on cluster far',
    "squeue": """echo >>squeue.calls; [ "$(wc -l <squeue.calls)" -lt 5 ] || touch ctrl-c
        case "$*" in *--clusters=far*) printf 'CLUSTER: far\\n5_0 eegdg-run\\n5_1 eegdg-run\\n';; esac""",
    "scancel": 'echo "$*" >scancel.words',
    "srun": "",
}


@pytest.mark.parametrize(("time", "minutes"), [(90, 90), ("01:30:00", 90), ("1-12", 2160), ("0:30", 1)])
def test_the_config_reaches_sbatch(time, minutes):
    section = {"name": "slurm", "partition": "gpu", "time": time, "memory": "16g"}
    asked = slurm_settings(load_config([{"executor": section}])).parameters(gpus=2, cpus=4)
    assert [asked[key] for key in ("partition", "time", "gres", "mem")] == ["gpu", minutes, "gpu:2", "16G"]


def test_jobs_on_another_cluster_are_followed_and_cancelled_there(tmp_path, monkeypatch):
    for name, script in COMMANDS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    inherited = {"SLURM_JOB_ID": "3", "SLURM_CPU_BIND": "mask_cpu:0xF0", "WANDB_SERVICE": "here"}
    settings = {"SLURM_CONF": "site.conf", "SBATCH_ACCOUNT": "lab"}
    for name, value in (inherited | settings).items():
        monkeypatch.setenv(name, value)
    real_queued = submit.queued

    def queued(clusters):
        if (tmp_path / "ctrl-c").exists():
            raise KeyboardInterrupt
        return real_queued(clusters)

    for name, value in {"POLLING": (0.01, 0.01), "GRACE": 0, "queued": queued}.items():
        monkeypatch.setattr(submit, name, value)
    executor = {"name": "slurm", "options": {"clusters": "far"}, "account": "lab", "setup": ["true"]}
    with pytest.raises(KeyboardInterrupt):  # and no RunError about jobs that Slurm has ended
        eegdg.fit(
            SMALL, executor=executor, trainer={"num_nodes": 2, "devices": 3, "accelerator": "gpu"}, out="run"
        )

    assert (tmp_path / "scancel.words").read_text() == "--quiet --clusters=far --name=eegdg-run 5_0 5_1\n"
    asked = {"--clusters=far", "--nodes=2", "--gres=gpu:3", "--cpus-per-task=3"}
    assert asked <= set((tmp_path / "sbatch.script").read_text().split())
    passed_on = {line.partition("=")[0] for line in (tmp_path / "sbatch.env").read_text().splitlines()}
    assert passed_on & {*inherited, *settings} == set(settings)
    assert os.environ["SLURM_JOB_ID"] == "3"

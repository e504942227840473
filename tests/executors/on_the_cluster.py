"""What test_ranks runs beside a private cluster: a lost command, a pre-emption, and the command again."""

import multiprocessing
import os
import subprocess
import sys
from pathlib import Path

from executors.small import SMALL, Hold, callback, held, wait_for

from eegdg import fit

folder = Path(sys.argv[1])
where = {"executor": {"name": "slurm", "partition": "main"}, "trainer": {"num_nodes": 2}}


def submit():
    # As from inside an allocation. A job that inherited these would fail in its `srun`.
    os.environ.update(SLURM_JOB_ID="77", SLURM_MEM_PER_CPU="100", SLURM_MEM_PER_NODE="100")
    fit(SMALL, callback(Hold, folder=str(folder)), where, out=folder / "run")


def start():
    command = multiprocessing.get_context("fork").Process(target=submit)  # saves importing torch again
    command.start()
    return command


first = start()
wait_for(lambda: len(held(folder)) == 2 or not first.is_alive())
first.kill()
first.join()

second = start()
urgent = ["sbatch", "--wait", "--partition=urgent", "--nodes=2", "--output=/dev/null", "--wrap=true"]
subprocess.run(urgent, check=True, timeout=120)
# Slurm would keep a requeued job waiting for some time.
for job in subprocess.check_output(["squeue", "--array", "--noheader", "--format=%i"], text=True).split():
    subprocess.run(["scontrol", "update", f"JobId={job}", "StartTime=now"], check=False)
(folder / "go").touch()
second.join(240)
sys.exit(second.exitcode != 0)

"""What test_slurm runs beside a private cluster: a lost command, a pre-emption, and the command again."""

import subprocess
import sys
from pathlib import Path

from execution.small import SMALL, Hold, callback, held, start, wait_for

folder = Path(sys.argv[1])
configs = SMALL, callback(Hold, folder=str(folder)), {"executor": {"name": "slurm", "partition": "main"}}

first = start(folder, *configs)
wait_for(lambda: len(held(folder)) == 2 or first.poll() is not None)
first.kill()
print(first.communicate()[0])

urgent = ["sbatch", "--wait", "--partition=urgent", "--cpus-per-task=2", "--output=/dev/null", "--wrap=true"]
second = start(folder, *configs)
subprocess.run(urgent, check=True, timeout=120)
# Slurm would keep a requeued job waiting for some time.
for job in subprocess.check_output(["squeue", "--array", "--noheader", "--format=%i"], text=True).split():
    subprocess.run(["scontrol", "update", f"JobId={job}", "StartTime=now"], check=False)
wait_for(lambda: len(held(folder)) == 4 or second.poll() is not None)
(folder / "go").touch()
print(second.communicate(timeout=240)[0])
sys.exit(second.returncode)

"""Eight folds with two single-threaded jobs beside one.

One EEGNet trains on 20 simulated subjects of 45 trials of 64 by 400 samples, from a warm cache. Each side
runs once. The time without start-up goes from the first job's start to the last one's end.
"""

import json
import tempfile
from pathlib import Path

from _timing import eegdg_command, sized, table

DATA = sized(
    ("--data.subjects=20", "--data.sessions=1", "--data.trials=45", "--data.channels=64"),
    quick=("--data.subjects=4", "--data.sessions=1", "--data.trials=8", "--trainer.max_epochs=1"),
)
SEEDS = sized("0,1", quick="0")
#: Under `--quick` no worker starts, since each would import everything again.
JOBS = sized((1, 2), quick=(1, 1))


def seconds_of_jobs(run: Path) -> float:
    """A job writes its record last, and the record has its duration."""
    starts, ends = [], []
    for record in run.glob("folds/*/job.json"):
        ends.append(record.stat().st_mtime)
        starts.append(ends[-1] - json.loads(record.read_text())["seconds"])
    return max(ends) - min(starts)


def rows():
    whole, jobs_alone = [], []
    with tempfile.TemporaryDirectory() as scratch:
        flags = (*DATA, "--config=recipes/ensemble-paper", "--protocol.folds=4", f"--seeds={SEEDS}")
        flags += (f"--cache={scratch}/cache",)
        eegdg_command("prepare", *flags)
        for turn, jobs in enumerate(JOBS):
            out = Path(scratch, str(turn))
            whole.append(eegdg_command("fit", *flags, f"--jobs={jobs}", f"--out={out}"))
            jobs_alone.append(seconds_of_jobs(out))
    for name, (one, two) in {"the whole command": whole, "without start-up": jobs_alone}.items():
        yield name, f"{one:.0f} s", f"{two:.0f} s", f"{one / two:.2f}"


if __name__ == "__main__":
    table(["Timed", "One job", "Two jobs", "Times faster"], rows())

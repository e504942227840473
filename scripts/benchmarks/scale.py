"""Time per epoch and peak memory of a default job, with ten times the trials.

Each size runs in a fresh process on simulated trials of 64 channels by 400 samples, from a warm cache.
Memory is the peak resident size less that after the imports, so it counts the mapped cache too.
"""

import json
import resource
import sys
import tempfile
from itertools import pairwise
from pathlib import Path
from statistics import median

from _timing import clock, duration, python, sized, table

SUBJECTS, EACH = sized(((10, 100), 100), quick=((5,), 4))


def config(subjects, scratch, *more):
    from eegdg.config.load import load_config

    data = {"subjects": subjects, "sessions": 1, "trials": EACH, "channels": 64}
    epochs = 4 * SUBJECTS[-1] // subjects
    return load_config(
        [
            "recipes/ensemble-paper",
            {"data": data, "trainer": {"max_epochs": epochs}, "cache": f"{scratch}/cache"},
            *more,
        ]
    )


def peak_bytes():
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss starts from the parent's
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure(subjects, scratch):
    import lightning
    import torch

    from eegdg.run.plan import make_plan
    from eegdg.run.run import open_run
    from eegdg.run.run_job import run_job

    torch.set_num_threads(1)
    ends = []

    class Clock(lightning.Callback):
        def on_train_epoch_end(self, trainer, module):
            ends.append(clock())

    globals()["Clock"] = Clock
    plan = make_plan(config(subjects, scratch, {"trainer": {"callbacks": ["__main__.Clock"]}}))
    imports = peak_bytes()
    run = open_run(plan, Path(scratch, str(subjects)))
    run_job(run, run.jobs[0])
    epoch = median(after - before for before, after in pairwise(ends))
    return len(run.trials), 4 * len(run.trials) * 64 * 400, epoch, peak_bytes() - imports


def main():
    from eegdg.run.plan import load_trials

    with tempfile.TemporaryDirectory() as scratch:
        load_trials(config(SUBJECTS[-1], scratch))
        found = [json.loads(python(__file__, subjects, scratch)) for subjects in SUBJECTS]
    rows = [
        (
            trials,
            f"{size / 1e6:.0f} MB",
            duration(epoch),
            f"{epoch / found[0][2]:.1f}x",
            f"{memory / size:.1f}x",
        )
        for trials, size, epoch, memory in found
    ]
    table(["Trials", "Data", "Epoch", "Beside the first", "Memory beside the data"], rows)


if __name__ == "__main__":
    print(json.dumps(measure(int(sys.argv[1]), sys.argv[2]))) if sys.argv[1:] else main()

"""A whole five-fold job from EDF files to scores on two cores, beside MOABB with braindecode.

Both train the stock EEGNet for 120 epochs on PhysioNet subjects 1-20, which must be in MNE_DATA, with the
same folds, batches and validation. Ours starts from an empty cache, with `jobs: auto`. The peer would take
most of an hour, so it is timed at two short lengths and extrapolated, with its cores used in both ways that
it can use them. With `--full`, the faster way then runs all its epochs.
"""

import os
import tempfile
from pathlib import Path

from _timing import eegdg_command, table, wall

from eegdg.datasets.public.physionet import Physionet

EPOCHS, SHORT = 120, (1, 4)
PEER = Path(__file__).with_name("_peer_job.py")
LAYOUTS = {"two threads": 1, "two processes": 2}


def ours():
    data = ("--config=data/physionet", "--data.subjects=1-20")
    method = (
        "--config=recipes/ensemble-paper",
        "--model.variant=stock",
        "--preprocess.align=false",
        f"--trainer.max_epochs={EPOCHS}",
    )
    with tempfile.TemporaryDirectory() as scratch:
        return eegdg_command("fit", *data, *method, f"--cache={scratch}/cache", f"--out={scratch}/run")


def peer():
    """Each row's layout, how it was timed, and its seconds for the whole job."""
    estimates = {}
    for layout, processes in LAYOUTS.items():
        first, second = (wall(PEER, epochs, processes) for epochs in SHORT)
        estimates[layout] = first + (second - first) * (EPOCHS - SHORT[0]) / (SHORT[1] - SHORT[0])
        measured = f"{first:.0f} s at {SHORT[0]} epoch, {second:.0f} s at {SHORT[1]}"
        yield layout, f"extrapolated from {measured}", estimates[layout]
    if os.environ.get("EEGDG_BENCHMARK_FULL"):
        faster = min(estimates, key=estimates.get)
        yield faster, "in full", wall(PEER, EPOCHS, LAYOUTS[faster])


def main():
    if not all(path.is_file() for source in Physionet(subjects="1-20")._sources() for path in source.files):
        print("Skipped. Run `eegdg prepare --config data/physionet --data.subjects=1-20` first.\n")
        return
    seconds = ours()
    rows = ((*how, f"{whole:.0f} s", f"{seconds:.0f} s", f"{whole / seconds:.1f}x") for *how, whole in peer())
    table(["MOABB with braindecode", "Timed", f"At {EPOCHS} epochs", "eegdg", "Faster"], rows)


if __name__ == "__main__":
    main()

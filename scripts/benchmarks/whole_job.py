"""A whole five-fold job from EDF files to scores on two cores, beside MOABB with braindecode.

Both train the stock EEGNet for 120 epochs on PhysioNet subjects 1-20, which must be in MNE_DATA, with the
same folds, batches and validation. Ours starts from an empty cache. The peer would take most of an hour, so
it is timed at two short lengths and extrapolated, with its cores used in both ways that it can use them.
"""

import tempfile
from pathlib import Path

from _timing import eegdg_command, table, wall

from eegdg.data.datasets.physionet import Physionet

EPOCHS, SHORT = 120, (1, 4)


def ours():
    data = ("--config=data/physionet", "--data.subjects=1-20")
    method = ("--model.variant=stock", "--preprocess.align=false", f"--trainer.max_epochs={EPOCHS}")
    with tempfile.TemporaryDirectory() as scratch:
        return eegdg_command(
            "fit", *data, *method, "--jobs=2", f"--cache={scratch}/cache", f"--out={scratch}/run"
        )


def peer(title, processes, beside):
    first, second = (wall(Path(__file__).with_name("_peer_job.py"), epochs, processes) for epochs in SHORT)
    whole = first + (second - first) * (EPOCHS - SHORT[0]) / (SHORT[1] - SHORT[0])
    measured = f"{first:.0f} s at {SHORT[0]} epoch, {second:.0f} s at {SHORT[1]}"
    return title, measured, f"{whole:.0f} s, extrapolated", f"{beside:.0f} s", f"{whole / beside:.1f}x"


def main():
    if not all(path.is_file() for source in Physionet(subjects="1-20")._sources() for path in source.files):
        print("Skipped. Run `eegdg prepare --config data/physionet --data.subjects=1-20` first.\n")
        return
    seconds = ours()
    rows = (peer(*layout, seconds) for layout in (("two threads", 1), ("two processes", 2)))
    table(["MOABB with braindecode", "Measured", f"At {EPOCHS} epochs", "eegdg", "Faster"], rows)


if __name__ == "__main__":
    main()

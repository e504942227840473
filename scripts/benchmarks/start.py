"""From the command to its answer: `fit` of one step on cached data, and `predict` on one short recording.

Beside each is the time that Python takes to import only the libraries that the command cannot do without.
"""

import tempfile
from statistics import median

import mne
import numpy as np
from _timing import duration, sized, table, wall

DATA = ("--data.subjects=3", "--data.sessions=1", "--data.trials=8", "--data.channels=[C3,Cz,C4,Pz]")
TURNS = sized(3, quick=1)
#: Ends the process at its first backward pass.
FIRST_STEP = """
import os, sys, torch
from eegdg.cli.main import main
torch.Tensor.backward = lambda *arguments, **options: os._exit(0)
sys.exit(main(sys.argv[1:]) or "There was no step.")
"""


def row(title: str, command, libraries: str) -> list[str]:
    seconds = [
        (wall(*command(turn)), wall("-c", f"import os, {libraries}; os._exit(0)")) for turn in range(TURNS)
    ]
    ours, floor = map(median, zip(*seconds, strict=True))
    return [title, duration(ours), libraries, duration(floor)]


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        flags = (
            *DATA,
            "--config=recipes/ensemble-paper",
            f"--cache={scratch}/cache",
            "--trainer.max_epochs=1",
        )
        wall("-m", "eegdg", "fit", *flags, "--final=true", f"--out={scratch}/run")
        info = mne.create_info(["C3", "Cz", "C4", "Pz"], 160, "eeg")
        raw = mne.io.RawArray(np.random.default_rng(0).normal(0, 1e-5, (4, 16_000)), info, verbose="error")
        raw.save(f"{scratch}/new_raw.fif", verbose="error")
        predict = ("-m", "eegdg", "predict", f"{scratch}/run/decoder", f"{scratch}/new_raw.fif", "--step=4")
        rows = [
            row(
                "`fit`, to its first step",
                lambda n: ("-c", FIRST_STEP, "fit", *flags, f"--out={scratch}/{n}"),
                "lightning",
            ),
            row("`predict`", lambda n: predict, "torch, pandas, scipy.signal, mne.io.fiff"),
        ]
    table(["Command", "Time", "Libraries", "Their import"], rows)


if __name__ == "__main__":
    main()

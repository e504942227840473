"""Four or eight folds with two single-threaded jobs beside one, from the command's start to its end.

The default method trains on 20 simulated subjects of 45 trials of 64 by 400 samples, from a warm cache.
The two take three turns each, and the table has their medians and each turn's ratio.
"""

import tempfile
from statistics import median

from _timing import eegdg_command, sized, table

DATA = sized(
    ("--data.subjects=20", "--data.sessions=1", "--data.trials=45", "--data.channels=64"),
    quick=("--data.subjects=4", "--data.sessions=1", "--data.trials=8", "--trainer.max_epochs=1"),
)
TURNS, SEEDS = sized((3, ("0,1", "0")), quick=(1, ("0",)))
#: Under `--quick` no worker starts, since each would import everything again.
JOBS = sized((1, 2), quick=(1, 1))


def row(seeds: str) -> list[str]:
    with tempfile.TemporaryDirectory() as scratch:
        flags = (
            *DATA,
            "--config=recipes/ensemble-paper",
            "--protocol.folds=4",
            f"--seeds={seeds}",
            f"--cache={scratch}/cache",
        )
        eegdg_command("prepare", *flags)
        turns = [
            [eegdg_command("fit", *flags, f"--jobs={n}", f"--out={scratch}/{turn}-{n}") for n in JOBS]
            for turn in range(TURNS)
        ]
    one, two = map(median, zip(*turns, strict=True))
    ratios = ", ".join(f"{first / second:.2f}" for first, second in turns)
    return [seeds, f"{one:.0f} s", f"{two:.0f} s", f"{one / two:.2f}", ratios]


if __name__ == "__main__":
    header = ["Seeds, of four folds each", "One job", "Two jobs", "Times faster", "In each turn"]
    table(header, map(row, SEEDS))

"""Four or eight folds with two single-threaded jobs beside one, from the command's start to its end.

The default method trains on 20 simulated subjects of 45 trials of 64 by 400 samples, from a warm cache.
"""

import tempfile

from _timing import eegdg_command, table

DATA = ("--data.subjects=20", "--data.sessions=1", "--data.trials=45", "--data.channels=64")


def row(seeds: str) -> list[str]:
    with tempfile.TemporaryDirectory() as scratch:
        flags = (*DATA, "--protocol.folds=4", f"--seeds={seeds}", f"--cache={scratch}/cache")
        eegdg_command("prepare", *flags)
        one, two = (eegdg_command("fit", *flags, f"--jobs={n}", f"--out={scratch}/{n}") for n in (1, 2))
    return [seeds, f"{one:.0f} s", f"{two:.0f} s", f"{one / two:.2f}"]


if __name__ == "__main__":
    table(["Seeds, of four folds each", "One job", "Two jobs", "Times faster"], map(row, ("0,1", "0")))

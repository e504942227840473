"""Peak memory and time to train `tasks/sleep` on twenty generated nights, and to stage one more.

A night is an EDF of 8 hours and 6 channels at 100 Hz, with its hypnogram. The run prepares them, tests on
two folds and trains a final decoder. Each figure is from a fresh process, and includes the imports.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from _timing import clock, python, sized, table
from scale import peak_bytes

NIGHTS, EPOCHS, RATE = sized((20, 960, 100), quick=(4, 60, 100))
CHANNELS = ("F3-M2", "F4-M1", "C3-M2", "C4-M1", "O1-M2", "O2-M1")
#: The frequency in Hz and the microvolts of each stage's rhythm.
RHYTHMS = {"W": (10, 20), "N1": (6, 15), "N2": (13, 15), "N3": (1, 60), "R": (20, 8)}


def write(stem: Path, seed: int) -> None:
    import edfio

    random = np.random.default_rng(seed)
    stages = np.repeat(random.choice(list(RHYTHMS), EPOCHS // 12), 12)
    times = np.arange(30 * RATE) / RATE
    waves = {stage: size * np.sin(2 * np.pi * hertz * times) for stage, (hertz, size) in RHYTHMS.items()}
    rhythm, signals = np.concatenate([waves[stage] for stage in stages]), []
    for name in CHANNELS:
        values = rhythm + 15 * random.standard_normal(len(rhythm), np.float32)
        signals.append(edfio.EdfSignal(values, RATE, label=name, physical_dimension="uV"))
    edfio.Edf(signals).write(stem.with_suffix(".edf"))
    stem.with_suffix(".txt").write_text("\n".join(stages))


def measure(task: str, scratch: str) -> str:
    import eegdg

    start = clock()
    if task == "train":
        data = {"path": f"{scratch}/night{{subject}}.edf", "annotations": f"{scratch}/night{{subject}}.txt"}
        settings = {"protocol__folds": 2, "final": True, "cache": f"{scratch}/cache"}
        settings |= sized({}, quick={"jobs": 1, "data__neighbours": [0, 0]})
        eegdg.fit("tasks/sleep", data=data, **settings, out=f"{scratch}/run")
    else:
        eegdg.Decoder.load(f"{scratch}/run/decoder").predict(f"{scratch}/new.edf")
    return f"{peak_bytes() / 1e6:.0f} MB, {clock() - start:.0f} s"


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for night in range(NIGHTS):
            write(Path(scratch, f"night{night}"), night)
        write(Path(scratch, "new"), NIGHTS)
        found = [python(__file__, task, scratch).splitlines()[-1] for task in ("train", "predict")]
        size = f"{NIGHTS * EPOCHS * 30 * RATE * len(CHANNELS) * 4 / 1e6:.0f} MB"
        table(["Epochs as float32", "Train", "Stage a night"], [[size, *found]])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(measure(*sys.argv[1:])) if sys.argv[1:] else main()

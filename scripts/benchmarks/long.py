"""Peak memory beyond the imports to prepare, and to predict on, one long recording.

It is an hour or ten of 64 channels at 250 Hz, as float32 in BrainVision's format, with a cue every 5 s.
Predictions are at the cues, and on a window every second. Each figure is from a fresh process.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from _timing import clock, python, sized, table
from scale import peak_bytes
from stream import BRIEF

import eegdg

RATE, TASKS = 250, ("prepare", "predict", "slide")
MINUTES = sized((60, 600), quick=(1,))


def write(stem: Path, channels: list[str], minutes: int) -> None:
    with stem.with_suffix(".eeg").open("wb") as file:
        for minute in range(minutes):
            file.write(10 * np.random.default_rng(minute).standard_normal((60 * RATE, 64), np.float32))
    header = [
        *("Brain Vision Data Exchange Header File Version 1.0", "[Common Infos]", "DataFormat=BINARY"),
        *(f"DataFile={stem.name}.eeg", f"MarkerFile={stem.name}.vmrk", "DataOrientation=MULTIPLEXED"),
        *("NumberOfChannels=64", f"SamplingInterval={10**6 // RATE}", "[Binary Infos]"),
        *("BinaryFormat=IEEE_FLOAT_32", "[Channel Infos]"),
        *(f"Ch{i}={name},,1,uV" for i, name in enumerate(channels, 1)),
    ]
    markers = [f"Mk{i + 1}=Stimulus,S  {1 + i % 2},{1 + 5 * RATE * i},1,0" for i in range(12 * minutes)]
    start = ["Brain Vision Data Exchange Marker File, Version 1.0", "[Marker Infos]"]
    stem.with_suffix(".vhdr").write_text("\n".join(header) + "\n")
    stem.with_suffix(".vmrk").write_text("\n".join([*start, *markers]) + "\n")


def measure(task: str, scratch: str, file: str) -> str:
    import mne.filter
    import mne.io.brainvision  # noqa: F401

    from eegdg.datasets.files import Files

    decoder = eegdg.Decoder.load(f"{scratch}/run/folds/fold1-seed0/decoder")
    events, imports, start = {"1": "left_hand", "2": "right_hand"}, peak_bytes(), clock()
    if task == "prepare":
        dataset = Files(path=file, events=events)
        dataset.cache = f"{scratch}/cache"
        dataset.load()
    else:
        decoder.predict(file, **({"events": events} if task == "predict" else {"step": 1}))
    return f"{(peak_bytes() - imports) / 1e6:.0f} MB, {clock() - start:.0f} s"


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        run = eegdg.fit(
            "methods/erm", BRIEF, data__causal=False, cache=f"{scratch}/cache", out=f"{scratch}/run"
        )

        def row(minutes: int) -> list[str]:
            write(Path(scratch, "long"), run["data"]["channels"], minutes)
            found = [python(__file__, task, scratch, f"{scratch}/long.vhdr").strip() for task in TASKS]
            return [f"{minutes} minutes, {minutes * 60 * RATE * 64 * 4 / 1e6:.0f} MB", *found]

        table(["Recording", "Prepare", "Predict at cues", "Predict every second"], map(row, MINUTES))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(measure(*sys.argv[1:])) if sys.argv[1:] else main()

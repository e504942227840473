"""Write the tables of trials, and the arrays, through which public.yaml reads some of its sets.

The sets are folders under $MNE_DATA, and the new files go into $MNE_DATA/eegdg-trials.
"""

import argparse
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

Row = dict[str, Any]
PREPARED = "eegdg-trials"
#: The epochs of wake that are kept on either side of the sleep, as tasks/sleep does with recordings.
WAKE_KEPT = 60


def guess_the_number(folder: Path) -> Iterator[Row]:
    """Markers are the digit shown, and info.txt gives the digit that each child thought of."""
    for number, file in enumerate(sorted(folder.glob("*/*.vhdr"), key=str), 1):
        info = (file.parent / "info.txt").read_text(errors="replace")
        target = re.findall(rf"{re.escape(file.stem)}\.eeg\s+(\d)", info, re.IGNORECASE)[0]
        ids = {"file": file, "subject": number}
        for marker in mne.io.read_raw(file, verbose="error").annotations:
            if marker["description"].startswith("Stimulus"):
                label = "target" if marker["description"].split()[-1] == target else "nontarget"
                yield {**ids, "label": label, "onset": marker["onset"], "duration": 1}


def muse(folder: Path) -> Iterator[Row]:
    """One N170 recording is there twice, under one name."""
    for file in {file.name: file for file in sorted(folder.glob("subject*/session*/*.csv"))}.values():
        subject, session = re.findall(r"\d+", file.parent.relative_to(folder).as_posix())
        yield {"file": file, "subject": subject, "session": session}


def ssvep_exo(folder: Path) -> Iterator[Row]:
    """Subject 7's folder holds a copy of a recording of subject 3, which is left out."""
    seen = set()
    for file in sorted(folder.glob("subject*/*_raw.fif")):
        if file.name not in seen:
            seen.add(file.name)
            ids = {"file": file, "subject": int(file.parent.name[-2:]), "run": len(seen)}
            for sample, _, code in mne.read_events(str(file).replace("_raw.fif", "-eve.fif")):
                label = {1: "rest", 2: "13", 3: "21", 4: "17"}[code]
                yield {**ids, "label": label, "onset": sample / 256, "duration": 5}


def ssvep_mtc(folder: Path) -> Iterator[Row]:
    """Trials follow each other every 7 s, and flicker from 2 to 6 s. Session 3 of S16 is a copy of S10's."""
    hertz = {"Forward": 7, "Backward": 8, "Left": 10, "Right": 13}
    for part in ("train", "validation"):
        for trial in pd.read_csv(folder / f"{part}.csv").query("task == 'SSVEP'").itertuples():
            person, session = trial.subject_id, trial.trial_session
            file = folder / "SSVEP" / part / person / str(session) / "EEGdata.csv"
            if file.exists() and (person, session) != ("S16", 3):
                ids = {"file": file, "subject": person[1:], "session": session}
                yield {**ids, "label": hertz[trial.label], "onset": 7 * (trial.trial - 1) + 2, "duration": 4}


def eegmat(folder: Path) -> Iterator[Row]:
    """Each person has one file at rest and one of arithmetic."""
    for file in sorted(folder.glob("Subject*.edf")):
        person, run = map(int, re.findall(r"\d+", file.stem))
        yield {"file": file, "subject": person + 1, "run": run, "label": ("rest", "arithmetic")[run - 1]}


def depression(folder: Path) -> Iterator[Row]:
    """Numbers restart in each group, so patients get 100 more. The copies of other files are left out."""
    for file in sorted(folder.glob("*.edf")):
        group, number, eyes = re.findall(r"(H|MDD)_S(\d+)_(E[CO])", file.name)[0]
        if (group, number) not in (("H", "30"), ("MDD", "34")) and not file.name.startswith("6921959"):
            subject = int(number) + 100 * (group == "MDD")
            yield {"file": file, "subject": subject, "run": eyes, "label": group}


def sleep_dreams(folder: Path) -> Iterator[tuple[str, Row]]:
    """Each person has half an hour of one central channel, at 50 to 200 Hz."""
    for person in range(1, 9):
        signal = pd.read_csv(folder / f"excerpt{person}.txt").to_numpy().T
        yield str(person), {"X": signal, "sfreq": {1: 100, 3: 50}.get(person, 200), "ch_names": ["C3"]}


def sleep_edf_features(folder: Path) -> Iterator[tuple[str, Row]]:
    """A file has a third party's 105 features for each epoch of a whole day. The night is kept."""
    names = np.array(["W", "1", "2", "3", "4", "R", "?"])
    for file in sorted(folder.glob("SC4*.npz")):
        with np.load(file) as day:
            features, stages = day["features"], names[day["labels"]]
        asleep = np.flatnonzero(~np.isin(stages, ["W", "?"]))
        night = slice(max(asleep[0] - WAKE_KEPT, 0), asleep[-1] + WAKE_KEPT + 1)
        yield f"{int(file.name[3:5])}-{file.name[5]}", {"X": features[night], "y": stages[night]}


#: By each set's folder, the function that gives the rows of its table, or its files of arrays.
TABLES = {
    "guess-the-number": guess_the_number,
    "muse/P300": muse,
    "muse/N170": muse,
    "ssvep-exo": ssvep_exo,
    "ssvep-mtc-aic3": ssvep_mtc,
    "eegmat": eegmat,
    "depression-mumtaz": depression,
}
ARRAYS = {"sleep-dreams": sleep_dreams, "sleep-edf-features": sleep_edf_features}


def prepare(data: Path, name: str) -> None:
    """Write one set's files. A table names its recordings from its own folder, so the data can be moved."""
    target = data / PREPARED / name.replace("/", "-").lower()
    if name in TABLES:
        table = pd.DataFrame(TABLES[name](data / name))
        table["file"] = [f"../{file.relative_to(data).as_posix()}" for file in table["file"]]
        target.parent.mkdir(exist_ok=True)
        table.to_csv(target.with_suffix(".csv"), index=False)
    else:
        target.mkdir(parents=True, exist_ok=True)
        for stem, arrays in ARRAYS[name](data / name):
            np.savez(target / f"{stem}.npz", **arrays)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.parse_args()
    if not os.environ.get("MNE_DATA"):
        parser.error("Set MNE_DATA to the folder that holds the sets.")
    data = Path(os.environ["MNE_DATA"])
    for name in [*TABLES, *ARRAYS]:
        if any((data / name).glob("*")):
            prepare(data, name)
            print(f"Prepared {name}.")
        else:
            print(f"Skipped {name}: {data / name} is missing or empty.")


if __name__ == "__main__":
    main()

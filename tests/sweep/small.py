"""A study that trains in a moment, and a sweep over it."""

import numpy as np

import eegdg
from eegdg.cli.main import main

SUBJECTS, TRIALS = ("1", "2", "3", "4"), 24
NETWORK = ["--trainer.max_epochs=2", "--batch.size=16", "--model.filters=2", "--model.kernel=8"]
CSP = ["--model.name=csp"]


def save_study(folder, rng, relabel=lambda subject, session, y: y, subjects=SUBJECTS):
    """Class 1 has more power on C3. `relabel` changes labels and leaves the signals as they are."""
    folder.mkdir(exist_ok=True)
    session = np.repeat(["1", "2"], TRIALS)
    for subject in subjects:
        y = np.arange(2 * TRIALS) % 2
        x = 10 * rng.standard_normal((len(y), 4, 128))
        x[y == 1, 0] *= 1.15
        np.savez(
            folder / f"S{subjects.index(subject)}.npz",
            X=x,
            y=relabel(subject, session, y),
            sfreq=128,
            ch_names=["C3", "C4", "Cz", "Pz"],
            subject=[subject] * len(y),
            session=session,
        )
    return ["--data.name=files", f"--data.path={folder}/*.npz", "--data.window=null", "--data.sfreq=null"]


def sweep(out, *flags):
    assert main(["sweep", *flags, "--out", str(out)]) == 0
    return eegdg.Result(out)


def refusal(capsys, out, *flags, status=2):
    assert main(["sweep", *flags, "--out", str(out)]) == status
    return capsys.readouterr().err


def choices(result):
    return {fold["name"]: fold["choice"] for fold in result["folds"]}


def records(folder):
    """When each finished job was written."""
    return {path: path.stat().st_mtime_ns for path in folder.rglob("job.json")}

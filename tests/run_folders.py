"""Run folders made from chosen accuracies, for tests of what reads them."""

import json

import numpy as np
import pandas as pd
import yaml

from eegdg import Value
from eegdg.core.notices import collected
from eegdg.report.run_report import save_results
from eegdg.results.metrics import run_scores, summarise
from eegdg.results.predictions import write_predictions

#: Text that is markup, a formula, a command or a path somewhere.
AWKWARD = [
    "<script>alert(1)</script>",
    "=1+1",
    r"\input{x} 5% & $y_1^2#~",
    "../../up",
    '[bold]"a",b[/x]',
    "*\x1b[31m\n{{ 7*7 }}",
]


def predictions(hits, *, trials=20, classes=("left", "right"), dataset="d", seeds=(0,), target="label"):
    """`hits` is each subject's number of right answers, or one such number per seed."""
    frames = []
    for subject, counts in hits.items():
        for seed, count in zip(seeds, np.broadcast_to(counts, len(seeds)), strict=True):
            y = np.arange(trials) % len(classes)
            said = np.where(np.arange(trials) < count, y, (y + 1) % len(classes))
            sure = 0.55 + 0.4 * (np.arange(trials)[::-1] / trials)[:, None]
            p = np.where(said[:, None] == np.arange(len(classes)), sure, (1 - sure) / (len(classes) - 1))
            rows = {"seed": seed, "fold": "fold1", "dataset": dataset, "subject": subject, "session": "1"}
            rows |= {"run": "1", "trial": np.arange(trials), "window": 0, "onset": 0.0, "target": target}
            rows |= {"label": np.array(classes)[y], "prediction": np.array(classes)[said]}
            frames.append(pd.DataFrame(rows | {f"p_{name}": p[:, i] for i, name in enumerate(classes)}))
    return pd.concat(frames, ignore_index=True)


def values(y, predicted, *, folds=None, seed=0):
    """Predictions of a value from arrays of (subject, trial). By default each subject is a fold."""
    y = np.asarray(y, float)
    folds = np.arange(len(y)) if folds is None else np.asarray(folds)
    subject, trial = np.indices(y.shape).reshape(2, -1)
    means = np.array([np.nanmean(y[folds != fold] if np.ptp(folds) else y) for fold in folds])
    rows = {
        "seed": seed,
        "fold": folds[subject].astype(str),
        "dataset": "d",
        "subject": (subject + 1).astype(str),
    }
    rows |= {"session": "1", "run": "1", "trial": trial, "window": 0, "onset": 0.0, "target": "label"}
    rows |= {"label": y.ravel(), "prediction": np.ravel(predicted), "training_mean": means[subject]}
    return pd.DataFrame(rows)


def results_of(frame, *, simulated=False, positive=None, value="age", **results):
    """The least that a `results.json` holds."""
    data = {"name": "files", "digest": "0" * 32, "simulated": simulated}
    if "training_mean" in frame:
        targets = data["targets"] = {"label": Value(value).to_json()}
    else:
        targets = data["classes"] = {
            target: [name[2:] for name in rows if name.startswith("p_") and rows[name].notna().any()]
            for target, rows in frame.groupby("target", sort=False)
        }
    facts = {"format": 1, "complete": True, "access": "none", "overlap": "none", "lookahead": False}
    scores = summarise(frame, targets or {"label": ["a", "b"]}, positive=positive)
    return facts | scores.to_json() | {"data": data} | results


def faults(frame):
    """The notices that the predictions give cause for."""
    with collected() as notices:
        run_scores(results_of(frame), frame).warn_of_faults()
    return list(notices)


def save_run(folder, frame, **results):
    """Write results and a report as a run of today does."""
    save_results(folder, results_of(frame, **results), frame)
    return folder


def write_run(folder, frame, *, config=None, curves=None, **results):
    """Write a run as the first release did, with no headline and no verdict."""
    write_predictions(frame, folder / "predictions.csv")
    results = results_of(frame, **results)
    (folder / "results.json").write_text(json.dumps(results))
    (folder / "config.yaml").write_text(yaml.safe_dump(config or {"model": {"name": folder.name}}))
    for job, lines in (curves or {}).items():
        (folder / "folds" / job).mkdir(parents=True)
        pd.DataFrame(lines).to_csv(folder / "folds" / job / "curves.csv", index=False)
    return folder


def numbered(hits):
    return {str(index): count for index, count in enumerate(hits, 1)}

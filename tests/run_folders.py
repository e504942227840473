"""Run folders made from chosen accuracies, for tests of what reads them."""

import json
from dataclasses import asdict

import numpy as np
import pandas as pd
import yaml

from eegdg.results.metrics import summarise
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


def write_run(folder, frame, *, config=None, simulated=False, curves=None, positive=None, **results):
    classes = {
        target: [name[2:] for name in rows if name.startswith("p_") and rows[name].notna().any()]
        for target, rows in frame.groupby("target", sort=False)
    }
    write_predictions(frame, folder / "predictions.csv")
    data = {"name": "files", "digest": "0" * 32, "simulated": simulated, "classes": classes}
    facts = {"format": 1, "complete": True, "access": "none", "overlap": "none", "lookahead": False}
    results = facts | asdict(summarise(frame, classes, positive=positive)) | {"data": data} | results
    (folder / "results.json").write_text(json.dumps(results))
    (folder / "config.yaml").write_text(yaml.safe_dump(config or {"model": {"name": folder.name}}))
    for job, lines in (curves or {}).items():
        (folder / "folds" / job).mkdir(parents=True)
        pd.DataFrame(lines).to_csv(folder / "folds" / job / "curves.csv", index=False)
    return folder


def numbered(hits):
    return {str(index): count for index, count in enumerate(hits, 1)}

"""Train a config on its first fold, in memory: a whole run costs more than these tiny fits do."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegdg.config import shipped
from eegdg.config.load import load_config
from eegdg.decoder.calibration import calibration_references
from eegdg.decoder.inference import answers
from eegdg.run.plan import load_trials, make_plan
from eegdg.run.run import open_run
from eegdg.training.fit_fold import FoldTraining

#: A fold has eight training subjects, so that even a bag of them has one for each of seven members.
TINY = {
    "include": ["methods/erm"],
    "data": {"subjects": 10, "sessions": 1, "trials": 16, "channels": 3, "window": [1, 2]},
    "protocol": {"folds": 10},
    "batch": {"size": 16, "steps_per_epoch": 1},
    "trainer": {"max_epochs": 1},
    "scheduler": {"name": "cosine", "warmup": 0},  # a warm-up would give the one step a rate of 0
}
#: To follow a method that has a schedule of its own.
SHORT = {key: TINY[key] for key in ("batch", "trainer")}
_loaded = {}


def names(folder):
    return sorted(f"{folder}/{path.stem}" for path in (shipped.ROOT / folder).glob("*.yaml"))


def planned(*configs, **overrides):
    return make_plan(load_config(configs, overrides.items()))


def trials_of(plan):
    key = json.dumps(plan.config["data"])
    if key not in _loaded:
        _loaded[key] = load_trials(plan.config)
    return _loaded[key]


def first_fold(plan, trials=None):
    """The fold's training, its decoder's parts, and their finite probabilities for one test subject."""
    run = open_run(plan, Path("unused"), trials_of(plan) if trials is None else trials)
    fold, subjects = run.folds[0], run.trials.table["subject"].to_numpy()
    training, subject = FoldTraining(plan.method, run.trials, fold, 0), subjects[fold.test[0]]
    parts = training.shared()
    if plan.method.personal_stages:
        parts = training.personal(subject)
    known = calibration_references(parts.pipeline, run.trials, fold.calibration)
    rows = fold.test[subjects[fold.test] == subject]
    p = answers(replace(parts, references=known), run.trials, rows)
    assert np.isfinite(p).all()
    return training, parts, p

"""What each shipped config says it saw of the test data is all that its predictions depend on."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from eegdg.config.load import load_config
from eegdg.config.shipped import shipped_configs
from eegdg.core.targets.value import Value
from eegdg.core.trials import IDENTITY, group_codes, rows_by_group
from eegdg.protocols.fold_checks import PARTS
from eegdg.results.predictions import read_predictions
from eegdg.run.plan import load_trials, make_plan
from eegdg.run.run import open_run
from eegdg.run.run_job import run_job

pytestmark = pytest.mark.slow
SHORT = {"trainer.max_epochs": 2, "batch.steps_per_epoch": 1, "seeds": [0]}


def cases():
    """Every config, on simulated data, and the methods again with less access. Equal ones run once."""
    found = {}
    for name in (each.name for each in shipped_configs() if "/" in each.name):
        config = load_config([name], SHORT.items()) | {"data": {"name": "simulated"}, "published": None}
        if config["init"]:  # a recipe for the user's own weights, which only sets their rates
            config["init"] = None
        if config["model"]["name"] in ("cca", "fbcca", "ssvep"):
            config = load_config([config], [("model.frequencies", [10, 13])])
        variants = {name: config}
        # Alignment is transductive, and would hide a leak in the method itself.
        needs_references = "covmix" in config["transforms"] or name == "methods/ensemble-curriculum-similar"
        if name.startswith("methods/") and not needs_references:
            variants[f"{name}-unaligned"] = load_config([config], [("preprocess.align", False)])
        if name in ("methods/erm", "methods/covmix", "methods/tangent-space"):
            variants[f"{name}-causal"] = load_config([config], [("preprocess.align.reference", 2)])
        for label, each in variants.items():
            # Such a method's unaligned variant is the stricter proof, and that of `erm` covers the alignment.
            on_base = each["preprocess"] == load_config(["methods/erm"])["preprocess"] and not each["adapt"]
            repeats = on_base and name != "methods/erm" and f"{label}-unaligned" in variants
            case = pytest.param(each, id=label, marks=[pytest.mark.exhaustive] if repeats else [])
            found.setdefault(json.dumps(each | {"method_name": None}), case)
    return list(found.values())


@cache
def simulated(subjects, sessions, trials):
    data = {"subjects": subjects, "sessions": sessions, "trials": trials, "channels": 6, "ratings": True}
    return load_trials(load_config([{"data": data | {"window": [0, 3]}}]))


def trials_for(protocol):
    """Simulated trials in two windows each, with the sessions and datasets that the protocol needs."""
    lists = [each for each in protocol.values() if isinstance(each, list)]
    named = [int(name) for each in lists for name in each if isinstance(name, str)]
    across = protocol["name"] in ("cross_subject", "cross_dataset")
    subjects = 13 if across else 6 if protocol.get("pooled") else 2
    trials = simulated(subjects, max(2, *named) if named else 1 if across else 2, 8 if across else 16)
    rows = np.repeat(np.arange(len(trials)), 2)
    table = trials.table.iloc[rows].reset_index(drop=True).assign(window=np.arange(len(rows)) % 2)
    if protocol["name"] == "cross_dataset":
        table["dataset"] = np.where(table["subject"].astype(int) > 4, "b", "a")
    x = np.asarray(trials.x)
    x = np.stack([x[..., :-50], x[..., 50:]], 1).reshape(len(rows), x.shape[1], -1)
    return replace(trials, x=x, table=table, recipe={**trials.recipe, "sliding": [2.5, 0.5]})


def predictions(run, job):
    run_job(run, job)
    rows = read_predictions(job.folder / "predictions.csv").set_index(list(IDENTITY[:-1]))
    return rows.filter(like="p_") if run.trials.classes else rows[["prediction"]]


def disturbed(run, test, access):
    """Other test labels, and other signals wherever the access level promises that they do not matter."""
    trials, rng = run.trials, np.random.default_rng(0)
    table, x, kept = trials.table.copy(), trials.x.copy(), np.ones(len(test), bool)
    columns = [name for name in table if name.startswith(("y_", "rating_"))]
    trial = group_codes(table.iloc[test], "trial")
    donor = np.unique(trial, return_index=True)[1][rng.permutation(trial.max() + 1)][trial]
    for name in columns:
        table.loc[test, name] = table.loc[test[donor], name].to_numpy()
    if access == "none":
        kept = trial % 2 == 1
    elif access == "causal":
        for at in rows_by_group(group_codes(table.iloc[test], "subject")):
            kept[at] = trial[at] <= np.median(trial[at])
    x[test[~kept]] = 3 * x[test[~kept]][:, ::-1]
    return replace(trials, x=x, table=table), test[kept]


def changes(run, tmp_path, claim=None):
    """How far the predictions of the undisturbed trials move, at most."""
    job = run.jobs[0]
    before = predictions(run, job)
    trials, kept = disturbed(run, job.fold.test, claim or run.access)
    after = predictions(replace(run, trials=trials), replace(job, folder=tmp_path / "again"))
    kept = before.index.intersection(trials.table.iloc[kept].set_index(list(IDENTITY[:-1])).index)
    assert len(kept) and before.std().min() > 0
    return np.abs(before.loc[kept] - after.loc[kept]).to_numpy().max()


@pytest.mark.parametrize("config", cases())
def test_predictions_depend_on_no_more_than_the_access_level_allows(config, tmp_path):
    trials = trials_for(config["protocol"])
    if config["model"]["name"] == "ridge":
        trials = replace(trials, targets={"label": Value("hand")}, recipe={})
    run = open_run(make_plan(config), tmp_path, trials)
    trial = group_codes(run.trials.table, "trial")
    for fold in run.folds:
        parts = [set(trial[getattr(fold, part)]) for part in PARTS]
        assert len(set.union(*parts)) == sum(map(len, parts)), "the windows of a trial straddle a split"
    assert changes(run, tmp_path) == 0


@pytest.mark.parametrize(("reference", "claim"), [("all", "none"), ("all", "causal"), (2, "none")])
def test_the_proof_catches_a_false_claim(reference, claim, tmp_path):
    config = load_config(["methods/csp"], [("preprocess.align.reference", reference)])
    run = open_run(make_plan(config), tmp_path, trials_for(config["protocol"]))
    assert changes(run, tmp_path, claim) > 1e-3

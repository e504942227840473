"""t-SNE of one fold's features, before and after training, by class and by domain."""

from dataclasses import replace

import numpy as np
import pandas as pd
import torch
from sklearn.decomposition import PCA
from sklearn.manifold import TSNE
from torch import Tensor

from eegdg.core.errors import NotApplicable
from eegdg.core.model import FittedModel, Model
from eegdg.core.targets.target import person_labels
from eegdg.core.trials import TARGET, group_codes, rows_by_group
from eegdg.decoder.calibration import calibration_references
from eegdg.decoder.inference import signals
from eegdg.decoder.pipeline import CHUNK
from eegdg.diagnostics.finished_run import FinishedRun
from eegdg.models.create import create_model
from eegdg.protocols.trial_index import interleaved
from eegdg.report.charts.embedding import feature_chart
from eegdg.runtime.seeds import reseed

#: As many domains as there are colours to tell apart, and how many of them may be test domains.
DOMAINS, TEST_DOMAINS = 10, 4
#: t-SNE has nothing to show of fewer points than the first, and is slow on more than the second.
FEWEST, POINTS = 6, 900


def draw_features(finished: FinishedRun) -> None:
    trials, fold, decoder = finished.run.trials, finished.job.fold, finished.decoder
    rows = np.union1d(fold.train, fold.test)
    by = replace(finished.run.plan.method.shared_stages[-1].domains, blocks=None)
    domain, names = by.assign(trials.table.iloc[rows])
    test = np.isin(rows, fold.test)
    # Where a domain has one class, as a patient does, the first few domains might all have the same.
    sole = person_labels(pd.Series(domain), pd.Series(trials.y.reshape(len(trials), -1)[rows, 0]))
    tested, trained_on = (np.unique(domain[part]) for part in (test, ~test))
    if sole is not None:
        tested, trained_on = (
            d[interleaved(sole.reindex(d, fill_value=-1).to_numpy())] for d in (tested, trained_on)
        )
    chosen = list(dict.fromkeys([*tested[:TEST_DOMAINS], *trained_on]))[:DOMAINS]
    pool = np.flatnonzero(np.isin(domain, chosen))
    if len(pool) < FEWEST:
        raise NotApplicable(f"{finished.job.name} has only {len(pool)} trials.")
    at = np.sort(np.random.default_rng(0).permutation(pool)[:POINTS])

    trained, n_domains = decoder.models[0]
    models = {"After training": trained}
    if not isinstance(trained, FittedModel):
        reseed(finished.job.seed)
        models = {
            "Before training": create_model(decoder.specs[0], decoder.pipeline.shapes[-1], n_domains),
            **models,
        }
    features = _features(finished, list(models.values()), rows[at])
    if not np.isfinite(features[-1]).all():
        raise NotApplicable("the model's features are not finite.")
    maps = {name: tsne(each) for name, each in zip(models, features, strict=True) if np.isfinite(each).all()}

    groupings = {}
    for target, classes in trials.targets.items():
        y = trials.table[f"y_{target}"].to_numpy()[rows[at]]
        known = [*classes, "(unlabelled)"] if (y < 0).any() else list(classes)
        labels = pd.Categorical(np.array(known)[y], list(dict.fromkeys(known)))
        groupings["class" if target == TARGET else f"class of {target}"] = labels
    groupings["domain"] = pd.Categorical(
        np.array(names)[domain[at]], list(dict.fromkeys(names[i] for i in chosen))
    )
    finished.add(
        "features",
        feature_chart(maps, groupings, test[at]),
        "Features by class and by domain",
        f"t-SNE of the features of {len(at)} trials from {len(chosen)} of the {len(names)} domains of "
        f"{finished.job.name}, before any fine-tuning or test-time adapter. A model that generalises parts "
        "the classes and mixes the domains. t-SNE keeps neighbours, not distances, and tests nothing.",
    )


def tsne(values: np.ndarray, distances: bool = False) -> np.ndarray:
    """(point, 2) from (point, feature), or from a square matrix of `distances`."""
    if not np.ptp(values, axis=0).any():
        return np.zeros((len(values), 2))
    perplexity = min(30, (len(values) - 1) / 3)
    if distances:
        return TSNE(perplexity=perplexity, metric="precomputed", init="random", random_state=0).fit_transform(
            values
        )
    reduced = PCA(min(50, *values.shape), random_state=0).fit_transform(values)
    start = "pca" if reduced.shape[1] > 1 else "random"
    return TSNE(perplexity=perplexity, init=start, max_iter=500, random_state=0).fit_transform(reduced)


def _features(finished: FinishedRun, models: list[Model], wanted: np.ndarray) -> list[np.ndarray]:
    """Each model's (row, feature) for the rising rows `wanted`, preprocessed with their whole recordings."""
    trials, fold, pipeline = finished.run.trials, finished.job.fold, finished.decoder.pipeline
    subjects = trials.table["subject"].to_numpy()
    found: list[list[Tensor]] = [[] for _ in models]
    order = []
    for subject in dict.fromkeys(subjects[wanted]):
        train, early, test = (p[subjects[p] == subject] for p in (fold.train, fold.calibration, fold.test))
        known = calibration_references(pipeline, trials, early)
        for rows in filter(len, (train, test)):
            table = trials.table.iloc[rows]
            prepared = pipeline(signals(trials, rows), table, known, whole=True)
            known = prepared.references
            for session in rows_by_group(group_codes(table, "session")):
                keep = np.isin(rows[session], wanted)
                order.append(rows[session][keep])
                for model, pieces in zip(models, found, strict=True):
                    pieces.append(_encode(model, prepared.x[session])[torch.from_numpy(keep)])
    return [torch.cat(pieces).numpy()[np.argsort(np.concatenate(order))] for pieces in found]


def _encode(model: Model, x: Tensor) -> Tensor:
    parts = x.split(len(x) if model.needs.access == "transductive" else CHUNK)
    return torch.cat([model.eval()(part).features.flatten(1).float() for part in parts])

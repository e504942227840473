"""t-SNE of one fold's features, before and after training, by label and by domain."""

from dataclasses import replace

import numpy as np
import pandas as pd
import torch
from sklearn.decomposition import PCA
from sklearn.manifold import TSNE
from torch import Tensor

from eegdg.core.errors import NotApplicable
from eegdg.core.model import FittedModel, Model
from eegdg.core.targets.target import has_label, holds_values, person_labels
from eegdg.core.targets.value import Value
from eegdg.core.trials import TARGET, Trials, group_codes, rows_by_group
from eegdg.decoder.calibration import calibration_references
from eegdg.decoder.inference import signals
from eegdg.decoder.pipeline import CHUNK
from eegdg.diagnostics.finished_run import Drawing, FinishedRun
from eegdg.models.create import create_model
from eegdg.protocols.trial_index import interleaved
from eegdg.report.charts.embedding import UNLABELLED, Colouring, feature_chart
from eegdg.runtime.seeds import reseed

#: As many domains as there are colours to tell apart, and how many of them may be test domains.
DOMAINS, TEST_DOMAINS = 10, 4
#: t-SNE has nothing to show of fewer points than the first, and is slow on more than the second.
FEWEST, POINTS = 6, 900


def draw_features(finished: FinishedRun) -> list[Drawing]:
    """Draw a map of the features of some training and test trials, coloured by label and by domain."""
    trials, fold = finished.run.trials, finished.job.fold
    rows = np.union1d(fold.train, fold.test)
    domains = replace(finished.run.plan.method.shared_stages[-1].domains, blocks=None)
    domain, names = domains.assign(trials.table.iloc[rows])
    is_test = np.isin(rows, fold.test)
    chosen = _shown_domains(domain, trials.y.reshape(len(trials), -1)[rows, 0], is_test)
    pool = np.flatnonzero(np.isin(domain, chosen))
    if len(pool) < FEWEST:
        raise NotApplicable(f"{finished.job.name} has only {len(pool)} trials.")
    shown = np.sort(np.random.default_rng(0).permutation(pool)[:POINTS])

    models = _models(finished)
    features = _features(finished, list(models.values()), rows[shown])
    if not np.isfinite(features[-1]).all():
        raise NotApplicable("the model's features are not finite.")
    maps = {name: tsne(each) for name, each in zip(models, features, strict=True) if np.isfinite(each).all()}

    colourings = _label_colourings(trials, rows[shown])
    domain_names = list(dict.fromkeys(names[index] for index in chosen))
    colourings["domain"] = pd.Categorical(np.array(names)[domain[shown]], domain_names)
    label, aim = "class", "parts the classes"
    if isinstance(trials.target, Value):
        label, aim = trials.target.name, "orders the trials by their value"
    caption = (
        f"t-SNE of the features of {len(shown)} trials from {len(chosen)} of the {len(names)} domains of "
        f"{finished.job.name}, before any fine-tuning or test-time adapter. A model that generalises {aim} "
        "and mixes the domains. t-SNE keeps neighbours, not distances, and tests nothing."
    )
    chart = feature_chart(maps, colourings, is_test[shown])
    return [Drawing("features", chart, f"Features by {label} and by domain", caption)]


def _shown_domains(domain: np.ndarray, y: np.ndarray, is_test: np.ndarray) -> list[int]:
    """Choose some test domains and some training domains.

    Where a domain has one label, as a patient does, the first few might all have the same. They are then
    taken in turn from each class, or from each quarter of the values.
    """
    tested, trained_on = np.unique(domain[is_test]), np.unique(domain[~is_test])
    labels = person_labels(domain, y)
    if labels is not None:
        if holds_values(y):
            labels = (4 * (labels.rank() - 1) // len(labels)).astype(int)
        tested = tested[interleaved(labels.reindex(tested, fill_value=-1).to_numpy())]
        trained_on = trained_on[interleaved(labels.reindex(trained_on, fill_value=-1).to_numpy())]
    return list(dict.fromkeys([*tested[:TEST_DOMAINS], *trained_on]))[:DOMAINS]


def _models(finished: FinishedRun) -> dict[str, Model]:
    """Return the fold's first model, after an untrained one of the same design if it is a network."""
    decoder = finished.decoder
    trained, n_domains = decoder.models[0]
    if isinstance(trained, FittedModel):
        return {"After training": trained}
    reseed(finished.job.seed)
    untrained = create_model(decoder.specs[0], decoder.pipeline.shapes[-1], n_domains)
    return {"Before training": untrained, "After training": trained}


def _label_colourings(trials: Trials, rows: np.ndarray) -> dict[str, Colouring]:
    """Return the labels of `rows` for each target, under the name that the chart gives them."""
    colourings: dict[str, Colouring] = {}
    for name, target in trials.targets.items():
        y = trials.table[f"y_{name}"].to_numpy()[rows]
        if isinstance(target, Value):
            colourings[target.name] = y
            continue
        classes = list(target.label_column(np.arange(target.width)))
        if not has_label(y).all():
            classes.append(UNLABELLED)
        labels = pd.Categorical(np.array(classes)[y], list(dict.fromkeys(classes)))
        colourings["class" if name == TARGET else f"class of {name}"] = labels
    return colourings


def tsne(values: np.ndarray, distances: bool = False) -> np.ndarray:
    """Return a map (point, 2) of (point, feature), or of a square matrix of `distances`."""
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
    """Return each model's features of the rising rows `wanted`, preprocessed with their whole recordings."""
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

"""What each of a run's transforms does to training trials, found by applying it."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count, islice

import numpy as np
import torch

from eegdg.config.options import prototype
from eegdg.core.batch import Batch, View
from eegdg.core.errors import NotApplicable
from eegdg.core.objective import Transform
from eegdg.core.preprocessor import Aligner
from eegdg.core.targets.target import Target, has_label
from eegdg.core.targets.value import Value
from eegdg.diagnostics.embedding import FEWEST, tsne
from eegdg.diagnostics.finished_run import Drawing, FinishedRun, warn_not_drawn
from eegdg.diagnostics.mixing import mixing_distances
from eegdg.method.method import Stage, uses_target
from eegdg.models.create import create_model
from eegdg.report.charts.embedding import mixing_chart
from eegdg.report.charts.spectra import MU, Spectra, shown_channels, spectra_chart
from eegdg.run.run import Job
from eegdg.runtime.files import safe_name
from eegdg.runtime.seeds import reseed
from eegdg.training.batches import TrainLoader
from eegdg.training.fold_data import FoldData, fit_fold_data
from eegdg.training.stage_plugins import set_up_plugins

#: Training batches per spectrum, and trials per map of covariances.
BATCHES, MIXED = 20, 60


def draw_transforms(finished: FinishedRun) -> list[Drawing]:
    """Draw each transform once, as the first stage that has it applies it."""
    run, drawings, done = finished.run, [], set()
    for stage in run.plan.method.shared_stages:
        new = [spec for spec in stage.transforms if spec.key not in done]
        specs = [spec for spec in new if isinstance(prototype(spec), Transform)]
        if not specs:
            continue
        data = fit_fold_data(run.trials, finished.job.fold, stage.preprocess, uses_target(stage))
        for spec in specs:
            done.add(spec.key)
            name = spec.key.rpartition("transforms.")[2]
            alone = replace(stage, transforms=(spec,), losses=(), update=None)
            try:
                for drawing in _draw_transform(finished.job, name, alone, data):
                    drawings.append(drawing)  # the spectra stand even if the covariances cannot be drawn
            except NotApplicable as reason:
                warn_not_drawn(f"transforms.{name}", reason)
    if not done:
        raise NotApplicable("the run has no transform that changes training trials.")
    return drawings


def _draw_transform(job: Job, name: str, stage: Stage, data: FoldData) -> Iterator[Drawing]:
    """Draw the one transform of `stage`."""
    shape = data.pipeline.shapes[-1]
    model = create_model(stage.model, shape, len(stage.domains.assign(data.table)[1]))
    reseed(job.seed)
    plugins, train = set_up_plugins(stage, data, model, {}, job.seed)
    if not plugins.transforms:
        raise NotApplicable("it stepped aside in this run.")
    if len(shape.size) < 2 or not shape.sfreq:
        raise NotApplicable("its input is not signals with a sampling rate.")
    [transform], needs = plugins.transforms.values(), plugins.sampling
    assert isinstance(transform, Transform)
    yield _draw_spectra(
        job, name, transform, data, TrainLoader(train, data.target, stage.batch, needs, job.seed)
    )
    if needs.domains == 1 and not needs.views and transform.needs.alignment:
        yield _draw_mixing(name, transform, data, train)


def _draw_spectra(job: Job, name: str, transform: Transform, data: FoldData, loader: TrainLoader) -> Drawing:
    shape = data.pipeline.shapes[-1]
    channels = shape.channels or tuple(f"Row {index + 1}" for index in range(shape.size[0]))
    shown, target = shown_channels(channels), next(iter(shape.targets.values()))
    groups = ["below the mean", "above the mean"]
    if not isinstance(target, Value):
        groups = list(target.label_column(np.arange(target.width)))
    before, after = [], []
    for batch in islice(_batches(loader), BATCHES):
        before.append((batch.main.x[:, shown].numpy(), _groups(batch.main, target)))
        made = _made(transform, batch)
        if made.x.shape[1:] != batch.main.x.shape[1:]:
            raise NotApplicable("it changes the shape of the trials.")
        after.append((made.x[:, shown].numpy(), _groups(made, target)))
    spectra = []
    for batches in (before, after):
        x, y = map(np.concatenate, zip(*batches, strict=True))
        spectra.append(Spectra.of(x, y, len(groups), shape.sfreq or 1))
    chart = spectra_chart(spectra[0], spectra[1], [channels[index] for index in shown], groups, shape.band)
    caption = (
        f"Mean Welch spectra by label of {BATCHES} preprocessed training batches of {job.name}, and of the "
        f"trials that {name} alone makes of them. {MU[0]}-{MU[1]} Hz is shaded. Where the labels' curves "
        "close up, the transform blurs what tells them apart."
    )
    return Drawing(f"spectra-{safe_name(name)}", chart, f"Spectra before and after {name}", caption)


def _batches(loader: TrainLoader) -> Iterator[Batch]:
    loader.epoch = count().__next__
    while True:
        yield from loader


def _made(transform: Transform, batch: Batch) -> View:
    """Return the trials that the transform adds, or else those that it changes."""
    out = transform(batch)
    if transform.adds:
        return out[transform.adds[0]]
    return out.main[-out.main.appended :] if out.main.appended else out.main


def _groups(view: View, target: Target) -> np.ndarray:
    """Return each trial's class, or whether its value is above the mean. A mixed trial has its main class."""
    if view.soft is not None and not isinstance(target, Value):
        return view.soft[:, : target.width].argmax(1).numpy()
    if view.y is None:
        raise NotApplicable("the trials that it makes have no label.")
    y = view.y.reshape(len(view), -1)[:, 0].numpy()
    if isinstance(target, Value):  # which is encoded with its mean at 0
        return np.where(has_label(y), y > 0, -1)
    return y


def _draw_mixing(name: str, transform: Transform, data: FoldData, train: View) -> Drawing:
    aligner, rows = data.pipeline.steps[-1], torch.nonzero(train.extras["reference"] == 0)[:MIXED, 0]
    assert isinstance(aligner, Aligner) and data.references is not None
    if 2 * len(rows) < FEWEST:
        raise NotApplicable(f"the first training recording has only {len(rows)} trials.")
    batch, subject = Batch(train[rows]), data.table["subject"].iloc[int(rows[0])]
    distances = mixing_distances(aligner, data.references[0], batch.main.x, _made(transform, batch).x)
    caption = (
        f"{len(rows)} training trials of one {aligner.per} of subject {subject}: their covariances, their "
        f"mean, and the matrix by which {name} whitened each in one draw. On the dashed line, a matrix lies "
        "on the shortest path from the mean to its trial."
    )
    chart = mixing_chart(distances, tsne(distances, distances=True))
    return Drawing(f"covariances-{safe_name(name)}", chart, f"Covariances mixed by {name}", caption)

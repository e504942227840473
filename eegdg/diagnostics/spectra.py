"""What each of a run's transforms does to training trials, found by applying it."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count, islice

import numpy as np
import torch

from eegdg.config.options import prototype
from eegdg.core.batch import Batch, View
from eegdg.core.errors import NotApplicable
from eegdg.core.notices import collected
from eegdg.core.objective import Transform
from eegdg.core.preprocessor import Aligner
from eegdg.diagnostics.embedding import FEWEST, tsne
from eegdg.diagnostics.finished_run import FinishedRun
from eegdg.diagnostics.mixing import mixing_distances
from eegdg.method.method import uses_target
from eegdg.models.create import create_model
from eegdg.report.charts.embedding import mixing_chart
from eegdg.report.charts.spectra import MU, Spectra, shown_channels, spectra_chart
from eegdg.runtime.files import safe_name
from eegdg.runtime.seeds import reseed
from eegdg.training.batches import TrainLoader
from eegdg.training.fold_data import FoldData, fit_fold_data
from eegdg.training.stage_plugins import set_up_plugins

#: Training batches per spectrum, and trials per map of covariances.
BATCHES, MIXED = 20, 60


def draw_transforms(finished: FinishedRun) -> None:
    run, job, done = finished.run, finished.job, set()
    for stage in run.plan.method.shared_stages:
        specs = [
            spec
            for spec in stage.transforms
            if spec.key not in done and isinstance(prototype(spec), Transform)
        ]
        if not specs:
            continue
        with collected():  # the run has given its notices
            data = fit_fold_data(run.trials, job.fold, stage.preprocess, uses_target(stage))
        shape = data.pipeline.shapes[-1]
        model = create_model(stage.model, shape, len(stage.domains.assign(data.table)[1]))
        for spec in specs:
            done.add(spec.key)
            name = spec.key.rpartition("transforms.")[2]
            reseed(job.seed)
            alone = replace(stage, transforms=(spec,), losses=(), update=None)
            with collected():
                plugins, train = set_up_plugins(alone, data, model, {}, job.seed)
            needs = plugins.sampling
            try:
                if not plugins.transforms:
                    raise NotApplicable("it stepped aside in this run.")
                if len(shape.size) < 2 or not shape.sfreq:
                    raise NotApplicable("its input is not signals with a sampling rate.")
                transform = plugins.transforms[spec.key]
                assert isinstance(transform, Transform)
                loader = TrainLoader(train, data.target, stage.batch, needs, job.seed)
                _draw_spectra(finished, name, transform, data, loader)
                if needs.domains == 1 and not needs.views and transform.needs.alignment:
                    _draw_mixing(finished, name, transform, data, train)
            except NotApplicable as reason:
                finished.skipped.append(f"transforms.{name}: {reason}")
    if not done:
        raise NotApplicable("the run has no transform that changes training trials.")


def _draw_spectra(
    finished: FinishedRun, name: str, transform: Transform, data: FoldData, loader: TrainLoader
) -> None:
    shape = data.pipeline.shapes[-1]
    channels = shape.channels or tuple(f"Row {index + 1}" for index in range(shape.size[0]))
    shown, classes = shown_channels(channels), next(iter(shape.targets.values()))
    drawn: list[list[tuple[np.ndarray, np.ndarray]]] = [[], []]
    for batch in islice(_batches(loader), BATCHES):
        for view, kept in zip((batch.main, _made(transform, batch)), drawn, strict=True):
            if view.x.shape[1:] != batch.main.x.shape[1:]:
                raise NotApplicable("it changes the shape of the trials.")
            kept.append((view.x[:, shown].numpy(), _classes(view, len(classes))))
    before, after = (
        Spectra.of(
            np.concatenate([x for x, _ in kept]),
            np.concatenate([y for _, y in kept]),
            len(classes),
            shape.sfreq or 1,
        )
        for kept in drawn
    )
    finished.add(
        f"spectra-{safe_name(name)}",
        spectra_chart(before, after, [channels[index] for index in shown], classes, shape.band),
        f"Spectra before and after {name}",
        f"Mean Welch spectra by class of {BATCHES} preprocessed training batches of {finished.job.name}, and "
        f"of the trials that {name} alone makes of them. {MU[0]}-{MU[1]} Hz is shaded. Where the classes' "
        "curves close up, the transform blurs what tells them apart.",
    )


def _batches(loader: TrainLoader) -> Iterator[Batch]:
    loader.epoch = count().__next__
    while True:
        yield from loader


def _made(transform: Transform, batch: Batch) -> View:
    """The trials that the transform adds, or else those that it changes."""
    out = transform(batch)
    if transform.adds:
        return out[transform.adds[0]]
    return out.main[-out.main.appended :] if out.main.appended else out.main


def _classes(view: View, n_classes: int) -> np.ndarray:
    """The first target's class; of a mixed trial, the larger share's."""
    if view.soft is not None:
        return view.soft[:, :n_classes].argmax(1).numpy()
    if view.y is None:
        raise NotApplicable("the trials that it makes have no class.")
    return view.y.reshape(len(view), -1)[:, 0].numpy()


def _draw_mixing(finished: FinishedRun, name: str, transform: Transform, data: FoldData, train: View) -> None:
    aligner, rows = data.pipeline.steps[-1], torch.nonzero(train.extras["reference"] == 0)[:MIXED, 0]
    assert isinstance(aligner, Aligner) and data.references is not None
    if 2 * len(rows) < FEWEST:
        raise NotApplicable(f"the first training recording has only {len(rows)} trials.")
    batch, subject = Batch(train[rows]), data.table["subject"].iloc[int(rows[0])]
    distances = mixing_distances(aligner, data.references[0], batch.main.x, _made(transform, batch).x)
    finished.add(
        f"covariances-{safe_name(name)}",
        mixing_chart(distances, tsne(distances, distances=True)),
        f"Covariances mixed by {name}",
        f"{len(rows)} training trials of one {aligner.per} of subject {subject}: their covariances, their "
        f"mean, and the matrix by which {name} whitened each in one draw. On the dashed "
        "line, a matrix lies on the shortest path from the mean to its trial.",
    )

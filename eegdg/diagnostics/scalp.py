"""Scalp maps of the spatial filters of one fold's model, and of their patterns."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from eegdg.core.errors import NotApplicable
from eegdg.core.targets.value import Value
from eegdg.core.trials import group_codes, rows_by_group
from eegdg.decoder.inference import signals
from eegdg.diagnostics.finished_run import Drawing, FinishedRun
from eegdg.report.charts.scalp import positions, scalp_chart

#: The training subjects whose patterns are averaged, at most.
SUBJECTS = 20
#: The training trials on which a filter's effect is measured, at most.
TRIALS = 200


def draw_filters(finished: FinishedRun) -> list[Drawing]:
    """Draw each spatial filter of the model, and the pattern of its source."""
    decoder = finished.decoder
    getters = [getattr(model, "spatial_filters", None) for model, _ in decoder.models]
    if not any(getters):
        raise NotApplicable(f"the model '{decoder.name}' has no spatial_filters().")
    shape = decoder.pipeline.shapes[-1]
    places = positions(shape.channels) if len(shape.size) > 1 else {}
    if len(places) < 3:
        raise NotApplicable("fewer than three of the model's input channels have a 10-05 name.")
    each = [torch.as_tensor(get()).detach() for get in getters if get]
    if each[0].ndim != 3 or each[0].shape[-1] != shape.size[0]:
        raise NotApplicable(f"spatial_filters() gives {tuple(each[0].shape)}, not (member, filter, channel).")
    filters = torch.cat(each).double().numpy()
    flat = filters.reshape(-1, shape.size[0])
    mean_patterns, seen = _mean_patterns(finished, flat)
    # Each target's probabilities can move by 2 in all, and a value is measured in standard deviations.
    whole = sum(target.scale if isinstance(target, Value) else 2 for target in shape.targets.values())
    effects = filter_effects(lambda x: decoder.voters()(x), flat, seen, whole).reshape(filters.shape[:2])
    reading = (
        "The nose is up. Each map has its own scale and an arbitrary sign, with white at zero. Below it are "
        "the filter's number, and how far predictions move when its source is taken from another trial."
    )
    of_filters = (
        f"The weights of the preprocessed channels in {finished.job.name}. Filters also cancel noise, so a "
        f"large weight need not mark a source. {reading}"
    )
    of_patterns = (
        "Where each filter's output comes from: each channel's regression on it, over the pass band, "
        f"averaged over training subjects. {reading}"
    )
    pattern_maps = mean_patterns.reshape(filters.shape)
    return [
        Drawing("filters", scalp_chart(filters, effects, places), "Spatial filters", of_filters),
        Drawing("patterns", scalp_chart(pattern_maps, effects, places), "Spatial patterns", of_patterns),
    ]


def patterns(filters: np.ndarray, seen: np.ndarray, recorded: np.ndarray) -> np.ndarray:
    """Return the regression of each `recorded` channel on each filter's output (Haufe et al., 2014).

    `filters` (filter, channel) act on `seen`, the same trials (trial, channel, time) as the model gets them.
    """
    sources = filters.astype(np.float64) @ seen
    sources -= sources.mean(-1, keepdims=True)
    power = (sources**2).sum((0, 2)).clip(min=np.finfo(np.float64).tiny)
    return (sources @ recorded.swapaxes(1, 2)).sum(0) / power[:, None]


def filter_effects(
    predict: Callable[[Tensor], Tensor], filters: np.ndarray, x: np.ndarray, whole: float = 2
) -> np.ndarray:
    """Return how far answers move, as a share of `whole`, when a filter's source is swapped between trials.

    The source is all of `x` that the filter's output predicts, so filters of one source score alike.
    """
    intact, other = predict(torch.tensor(x)), np.random.default_rng(0).permutation(len(x))
    effects = []
    for weights, pattern in zip(filters, patterns(filters, x, x), strict=True):
        source = weights @ x
        swapped = x + pattern[:, None] * (source[other] - source)[:, None]
        moved = (predict(torch.tensor(swapped, dtype=torch.float32)) - intact).abs()
        effects.append(float(moved.sum(dim=1).mean()) / whole)
    return np.array(effects)


def _mean_patterns(finished: FinishedRun, filters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the patterns, and a sample of the trials as the model gets them."""
    trials, train, pipeline = finished.run.trials, finished.job.fold.train, finished.decoder.pipeline
    # Alignment only mixes channels, so the patterns can be traced back through it to the electrodes.
    traceable = len(pipeline.aligners()) == len(pipeline.steps)
    subjects = rows_by_group(group_codes(trials.table.iloc[train], "subject"))
    total, sample, rng = np.zeros_like(filters), [], np.random.default_rng(0)
    # Spread over the subjects, since patients are often numbered before controls.
    subjects = subjects[:: math.ceil(len(subjects) / SUBJECTS)]
    for at in subjects:
        seen = pipeline(signals(trials, train[at]), trials.table.iloc[train[at]], {}, whole=True).x.numpy()
        own = patterns(filters, seen, trials.x[train[at]] if traceable else seen)
        total += own / np.linalg.norm(own, axis=1, keepdims=True).clip(min=1e-30)
        sample.append(seen[rng.permutation(len(seen))[: TRIALS // len(subjects)]])
    return total, np.concatenate(sample)

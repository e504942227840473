"""Read a dataset's recordings again as they are stored, unfiltered and whole."""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import replace

from eegdg.datasets.cached_dataset import CachedDataset
from eegdg.datasets.combined import Combined
from eegdg.datasets.datamodule import DataModule
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording


def recording_readers(dataset: DataModule, recipe: Recipe) -> dict[str, Callable[[], Iterable[Recording]]]:
    """Return a function for each subject that reads their recordings. `recipe` is that of its trials.

    A dataset of ready-made trials has none, and neither has a combination of several datasets.
    """
    if not isinstance(dataset, CachedDataset) or isinstance(dataset, Combined):
        return {}
    dataset = copy(dataset)
    dataset.recipe = replace(dataset.recipe, events=recipe.events)  # they may have been inferred
    return {source.subject: source.read for source in dataset._sources()}

"""The contract of a dataset."""

import typing
from copy import copy
from typing import Any

from lightning import LightningDataModule, Trainer

from eegdg.core.errors import UserError
from eegdg.core.task import Task
from eegdg.core.trials import Trials


class Loaders(typing.Protocol):
    """The batches of one fold, for the Trainer that asks, if one does."""

    def train(self, trainer: Trainer | None) -> Any: ...

    def validation(self, trainer: Trainer | None) -> Any: ...

    def test(self, trainer: Trainer | None) -> Any: ...


class DataModule(LightningDataModule):
    """A dataset: define `load`.

    Its options are the typed arguments of `__init__`, which reads no data. `eegdg.build` returns it with
    the loaders of one fold.

    Attributes
    ----------
    cache : str or None
        The cache folder, set from the config key `cache`. None is `EEGDG_CACHE` or the user's cache folder.
    task : str or None
        The name in the config key `task`.

    Examples
    --------
    >>> import numpy as np, eegdg
    >>> class Noise(eegdg.DataModule):
    ...     def __init__(self, subjects: int = 4):
    ...         super().__init__()
    ...         self.subject = np.repeat(np.arange(subjects), 10)
    ...
    ...     def load(self):
    ...         x = np.random.default_rng(0).normal(0, 10, (len(self.subject), 3, 200))
    ...         return eegdg.Trials.from_arrays(x, np.arange(len(x)) % 2, sfreq=100, subject=self.subject)
    >>> len(Noise().load())
    40
    """

    cache: str | None = None
    task: str | None = None
    #: The task itself. A subclass may use the name `task` for something else.
    _task: Task = Task()
    _fold_loaders: Loaders | None = None

    def load(self) -> Trials:
        """Read the whole dataset.

        Returns
        -------
        Trials
            In microvolts.
        """
        raise NotImplementedError

    def train_dataloader(self) -> Any:
        """The fold's preprocessed training trials, as an iterable of `Batch`."""
        return _loaders(self).train(self.trainer)

    def val_dataloader(self) -> Any:
        """The fold's preprocessed validation trials, as an iterable of `View`; empty if it has none."""
        return _loaders(self).validation(self.trainer)

    def test_dataloader(self) -> Any:
        """The fold's test trials, as an iterable of `Trials` with one subject in each."""
        return _loaders(self).test(self.trainer)

    def predict_dataloader(self) -> Any:
        """The same as `test_dataloader`."""
        return _loaders(self).test(self.trainer)


def serving(dataset: DataModule | None, loaders: Loaders) -> DataModule:
    """A copy of `dataset` that serves one fold. A plain DataModule stands in where it has other loaders."""
    hooks = ("train_dataloader", "val_dataloader", "test_dataloader", "predict_dataloader")
    if dataset is None or any(getattr(type(dataset), h, None) is not getattr(DataModule, h) for h in hooks):
        dataset = DataModule()
    served = copy(dataset)
    # This also serves a subclass that never called it, and keeps a subclass's options out of checkpoints.
    LightningDataModule.__init__(served)
    served._fold_loaders = loaders
    return served


def _loaders(dataset: DataModule) -> Loaders:
    if dataset._fold_loaders is None:
        raise UserError(
            "This DataModule has no fold to serve, since a fold depends on the protocol and the method. "
            "Get one that has from `module, data = eegdg.build(...)`."
        )
    return dataset._fold_loaders

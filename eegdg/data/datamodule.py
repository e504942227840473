"""The contract of a dataset."""

from collections.abc import Iterator, Sequence

from lightning import LightningDataModule

from eegdg.core.batch import View
from eegdg.core.trials import Trials
from eegdg.data.batching import TrainLoader


class DataModule(LightningDataModule):
    """A dataset. Define `load`; the options are the typed arguments of `__init__`, which reads no data."""

    #: The cache folder, set from the config key `cache`. None is `EEGDG_CACHE` or the user's cache folder.
    cache: str | None = None

    def load(self) -> Trials:
        raise NotImplementedError


class FoldModule(LightningDataModule):
    """Serves one fold of any dataset to a Trainer."""

    def __init__(self, train: TrainLoader, validation: Sequence[View]) -> None:
        super().__init__()
        self._train, self._validation = train, _Views(validation)

    def train_dataloader(self) -> TrainLoader:
        trainer = self.trainer
        assert trainer is not None
        self._train.epoch = lambda: trainer.current_epoch
        self._train.keep_on(trainer.strategy.root_device)
        return self._train

    def val_dataloader(self) -> "_Views":
        return self._validation


class _Views:
    """Ready batches. Lightning would take a plain list for several loaders."""

    def __init__(self, views: Sequence[View]) -> None:
        self._views = views

    def __len__(self) -> int:
        return len(self._views)

    def __iter__(self) -> Iterator[View]:
        return iter(self._views)

"""The contract of a dataset."""

from lightning import LightningDataModule

from eegdg.core.trials import Trials


class DataModule(LightningDataModule):
    """A dataset. Define `load`; the options are the typed arguments of `__init__`, which reads no data."""

    #: The cache folder, set from the config key `cache`. None is `EEGDG_CACHE` or the user's cache folder.
    cache: str | None = None

    def load(self) -> Trials:
        raise NotImplementedError

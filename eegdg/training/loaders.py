"""The loaders that a DataModule serves for one fold."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from lightning import Trainer

from eegdg.core.batch import View
from eegdg.core.errors import UserError
from eegdg.core.trials import Trials, group_codes, rows_by_group
from eegdg.decoder.pipeline import CHUNK
from eegdg.training.batches import Sealed, TrainLoader
from eegdg.training.distributed import Shard


@dataclass(frozen=True, eq=False)
class FoldLoaders:
    """sessions: each validation trial's session, if the model is evaluated on whole sessions.

    tested: the dataset and the test rows. A run's training is not given them.
    fold: names the fold and its data. Each loader carries it too, for the module to check.
    """

    batches: TrainLoader
    held_out: View | None
    sessions: np.ndarray | None = None
    tested: tuple[Trials, np.ndarray] | None = None
    fold: str | None = None

    def train(self, trainer: Trainer | None) -> TrainLoader:
        """Every rank draws the same batches, and `Shard.run` splits them."""
        loader = copy(self.batches)
        loader.fold = self.fold
        if trainer is not None:
            loader.epoch, loader.sealed = lambda: trainer.current_epoch, casts_batches(trainer)
            loader.keep_on(trainer.strategy.root_device)
        return loader

    def validation(self, trainer: Trainer | None) -> Any:
        if (view := self.held_out) is None:
            return []
        size = min(CHUNK, -(-len(view) // (trainer.world_size if trainer else 1)))
        rows: list[Any] = [slice(at, at + size) for at in range(0, len(view), size)]
        if self.sessions is not None:
            rows = [torch.from_numpy(at) for at in rows_by_group(self.sessions)]
        return _Dealt(rows, view.__getitem__, trainer, self.fold)

    def test(self, trainer: Trainer | None) -> Any:
        """One subject's trials at a time, not yet preprocessed: that is the decoder's work."""
        if self.tested is None:
            raise UserError(
                "A run scores its test trials after training. To test in a Trainer, use eegdg.build."
            )
        trials, rows = self.tested

        def subset(at: np.ndarray) -> Trials:
            return replace(trials, x=trials.x[rows[at]], table=trials.table.iloc[rows[at]], digest="")

        subjects = rows_by_group(group_codes(trials.table.iloc[rows], "subject"))
        return _Dealt(subjects, subset, trainer, self.fold)


def casts_batches(trainer: Trainer) -> bool:
    return trainer.precision.endswith("-true") and trainer.precision != "32-true"


class _Dealt:
    """This rank's share of some batches. No trial is repeated to even the shares out: None pads them."""

    def __init__(
        self, rows: Sequence[Any], cut: Callable[[Any], Any], trainer: Trainer | None, fold: str | None
    ) -> None:
        self.fold = fold
        shard = Shard(trainer.global_rank, trainer.world_size) if trainer else Shard()
        self._rows, self._cut, self._sealed = shard.deal(rows), cut, trainer and casts_batches(trainer)

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Any]:
        for rows in self._rows:
            batch = None if rows is None else self._cut(rows)
            yield Sealed(batch) if self._sealed else batch

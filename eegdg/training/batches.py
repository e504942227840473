"""Cut a fold's trials into batches, by one index operation each."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch

from eegdg.core.arrays.lazy_tensor import LazyTensor
from eegdg.core.batch import Batch, View
from eegdg.core.needs import Needs
from eegdg.core.trials import rows_by_group
from eegdg.method.settings.batch import Batching


class Sealed:
    """Hides a batch from Lightning's cast to a true precision, which cannot rebuild frozen dataclasses."""

    def __init__(self, batch: Any) -> None:
        self.batch = batch


def moved(batch: Any, device: torch.device, dtype: Any) -> Any:
    """Return a `Batch` or `View`, sealed or not, on a device and with its signals in `dtype`."""
    if isinstance(batch, Sealed):
        batch = batch.batch
    if not isinstance(batch, Batch | View):
        return batch
    x = batch.x if isinstance(batch, View) else batch.main.x
    if x.device != device:
        batch = batch.to(device)
    if x.dtype == dtype:
        return batch
    if isinstance(batch, View):
        return batch.replace(x=batch.x.to(dtype))
    return Batch(**{name: view.replace(x=view.x.to(dtype)) for name, view in batch.items()})


class TrainLoader:
    """Training batches. An epoch's order depends on the seed and the epoch alone, so a run can resume."""

    def __init__(self, train: View, target: View | None, batching: Batching, needs: Needs, seed: int) -> None:
        assert train.domain is not None
        self.train, self.target, self.seed = train, target, seed
        self._on_cpu = train
        #: Gives the number of the epoch that begins. Without a Trainer, each pass is the next epoch.
        self.epoch: Callable[[], int] | None = None
        #: Whether batches come inside a `Sealed`.
        self.sealed = False
        #: Names the fold that it serves, in a Trainer of the user's own.
        self.fold: str | None = None
        self._batching, self._passes = batching, 0
        # An epoch and how many of its batches are done: at present, and in a loaded checkpoint.
        self._place, self._resumed = (-1, 0), (-1, 0)
        self._rows = _balanced(train, seed) if batching.balance else np.arange(len(train))
        self._by_domain = [self._rows[at] for at in rows_by_group(train.domain.numpy()[self._rows])]
        self._domains = batching.domains_per_batch(needs, len(self._by_domain))
        self._size = min(batching.size, len(self._rows))
        self._blocks: tuple[int, ...] = ()
        if self._domains:
            self._blocks = (max(self._size // self._domains, needs.trials_per_domain),) * self._domains
            self._size = sum(self._blocks)
        self._steps = batching.steps_per_epoch or max(1, len(self._rows) // self._size)

    def __len__(self) -> int:
        return self._steps

    def __iter__(self) -> Iterator[Any]:
        epoch = self._passes if self.epoch is None else self.epoch()
        done = self._resumed[1] if self._resumed[0] == epoch else 0
        self._passes, self._resumed = epoch + 1, (-1, 0)
        random = np.random.default_rng([self.seed, epoch])
        device = self.train.x.device
        drawn = self._draw_by_domain(random) if self._domains else self._draw(random, self._rows)
        target_rows = None
        if self.target is not None:
            target_rows = torch.from_numpy(self._draw(random, np.arange(len(self.target)))).to(device)
        for step, rows in enumerate(torch.from_numpy(drawn[done:]).to(device), done):
            main = self.train[rows]
            batch = Batch(main.replace(blocks=self._blocks) if self._blocks else main)
            if self.target is not None and target_rows is not None:
                batch = batch.replace(target=self.target[target_rows[step]])
            self._place = epoch, step + 1
            yield Sealed(batch) if self.sealed else batch

    def state_dict(self) -> dict[str, int]:
        return {"epoch": self._place[0], "batches": self._place[1]}

    def load_state_dict(self, state: dict[str, int]) -> None:
        """Lightning calls this to resume, which may be in the middle of an epoch."""
        self._resumed = state["epoch"], state["batches"]

    def plain(self) -> "TrainLoader":
        """Return a loader of the same trials in one plain shuffle."""
        loader = TrainLoader(self._on_cpu, None, Batching(self._batching.size), Needs(), self.seed)
        loader.train = self.train  # which `keep_on` may have moved to a GPU
        return loader

    def keep_on(self, device: torch.device) -> None:
        """Move the trials to a GPU that has room for them twice over, so that no step waits for a copy."""
        if isinstance(self.train.x, LazyTensor):
            return
        size = sum(view.x.nbytes for view in (self.train, self.target) if view is not None)
        if device.type == "cuda" and 2 * size < torch.cuda.mem_get_info(device)[0]:
            self.train = self.train.to(device)
            self.target = None if self.target is None else self.target.to(device)

    def _draw(self, random: np.random.Generator, rows: np.ndarray) -> np.ndarray:
        return _shuffled(random, rows, self._steps * self._size).reshape(self._steps, self._size)

    def _draw_by_domain(self, random: np.random.Generator) -> np.ndarray:
        every = np.tile(np.arange(len(self._by_domain)), (self._steps, 1))
        chosen = random.permuted(every, axis=1)[:, : self._domains]
        drawn = np.empty((*chosen.shape, self._blocks[0]), np.int64)
        for domain in np.unique(chosen):
            slots = chosen == domain
            rows = _shuffled(random, self._by_domain[domain], int(slots.sum()) * self._blocks[0])
            drawn[slots] = rows.reshape(-1, self._blocks[0])
        return drawn.reshape(self._steps, -1)


def _shuffled(random: np.random.Generator, rows: np.ndarray, count: int) -> np.ndarray:
    """Draw `count` rows, none repeated before all have been used."""
    passes = math.ceil(count / len(rows))
    return np.concatenate([random.permutation(rows) for _ in range(passes)])[:count]


def _balanced(train: View, seed: int) -> np.ndarray:
    """Return rows that leave each subject equally many trials of each class it has."""
    assert train.y is not None and train.subject is not None
    random = np.random.default_rng(seed)
    y = train.y.reshape(len(train), -1)[:, 0].numpy()
    kept = []
    for rows in rows_by_group(train.subject.numpy()):
        classes = rows_by_group(y[rows])
        fewest = min(map(len, classes))
        kept += [rows[random.permutation(at)[:fewest]] for at in classes]
    return np.sort(np.concatenate(kept))

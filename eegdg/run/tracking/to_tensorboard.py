"""`--logger=tensorboard`: event files in each job's folder."""

from __future__ import annotations

import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from eegdg.core.errors import UserError
from eegdg.run.tracking.tracker import JobLog, Tracker, curve_points

if TYPE_CHECKING:
    from eegdg.run.run import Job, Run


@dataclass(frozen=True)
class TensorBoard(Tracker):
    def __post_init__(self) -> None:
        if find_spec("tensorboard") is None:
            raise UserError("--logger=tensorboard needs the extra `tensorboard`: pip install tensorboard.")

    @contextmanager
    def _follow(self, run: Run, job: Job) -> Iterator[JobLog]:
        from torch.utils.tensorboard import SummaryWriter

        folder = job.folder / "tensorboard"
        shutil.rmtree(folder, ignore_errors=True)  # a resumed job logs all its epochs again

        with SummaryWriter(str(folder), flush_secs=10) as writer:

            def add(row: Mapping[str, Any]) -> None:
                for name, value in curve_points(run, row).items():
                    writer.add_scalar(name, value, row["epoch"])

            def conclude(metrics: Mapping[str, float | None]) -> None:
                for name, value in metrics.items():
                    if value is not None:
                        writer.add_scalar(f"decoder/validation/{name}", value, 0)

            yield JobLog(add, conclude)

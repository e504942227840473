"""A job as plain values, from which another process rebuilds it."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cloudpickle

from eegdg.core.errors import UserError

if TYPE_CHECKING:
    from eegdg.run.run import Job, Run


@dataclass(frozen=True, kw_only=True)
class JobSpec:
    """data: what the run's trials and folds are, for the worker to check its own against.

    ranks, nodes: how many processes train it, and on how many machines.
    directory, search_path: the working folder and `sys.path`, on which relative paths and plugins depend.
    classes: the pickled plugins that a script or notebook defines, which no import would find.
    """

    config: dict[str, Any]
    test: bool
    data: dict[str, Any]
    folder: Path
    job: str
    log: Path
    ranks: int
    directory: str
    search_path: list[str]
    classes: bytes
    nodes: int = 1


def make_specs(work: Sequence[tuple[Run, Job]], gpus: int, jobs: int = 1) -> list[JobSpec]:
    """The specs for nodes that have `gpus` GPUs, and run `jobs` jobs at a time."""
    shared = {run: _common_fields(run, gpus, jobs) for run in dict.fromkeys(run for run, _ in work)}
    return [JobSpec(**shared[run], job=job.name, log=job.log.absolute()) for run, job in work]


def _common_fields(run: Run, gpus: int, jobs: int) -> dict[str, Any]:
    from eegdg.method.compatibility import takes_gradient_steps
    from eegdg.method.settings.devices import count_nodes, count_ranks
    from eegdg.run.resume import describe_data

    stages = run.plan.method.stages
    # A model that is fitted in one call has no steps to share out.
    trainer = stages[0].trainer if any(takes_gradient_steps(stage.model) for stage in stages) else {}
    return {
        "config": run.plan.config,
        "test": run.test,
        "data": describe_data(run),
        "folder": run.folder.absolute(),
        "ranks": count_ranks(trainer, gpus, jobs),
        "nodes": count_nodes(trainer),
        "directory": os.getcwd(),
        "search_path": [str(entry) for entry in sys.path],
        "classes": _pickled_classes(run.plan.config),
    }


def _pickled_classes(config: dict[str, Any]) -> bytes:
    main = sys.modules["__main__"]
    names = [name for name in re.findall(r"__main__[:.](\w+)", repr(config)) if hasattr(main, name)]
    try:
        return cloudpickle.dumps({name: getattr(main, name) for name in names})
    except Exception as error:
        raise UserError(
            f"{' or '.join(names)} cannot be sent to a worker process ({error}). Move it into a module."
        ) from error

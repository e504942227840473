"""A job as plain values, from which a worker rebuilds it. Importing this file imports no torch."""

from __future__ import annotations

import os
import pickle
import re
import sys
import uuid
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cloudpickle

from eegdg.core.errors import UserError, listed
from eegdg.executors.rendezvous import Rendezvous

if TYPE_CHECKING:
    from eegdg.core.trials import Trials
    from eegdg.run.run import Run, Work


@dataclass(frozen=True, kw_only=True)
class JobSpec:
    """run_key: the same for the jobs that one run sends together, so that a worker opens the run once.

    data: a description of the run's trials and folds, for the worker to check its own against.
    ranks, nodes: how many processes train the job, and on how many machines.
    directory, search_path: the working folder and `sys.path`, on which relative paths and plugins depend.
    classes: the pickled plugins that a script or notebook defines, which no import would find.
    file_hashes: by module, the user's code when the job was sent. A worker may import it much later.
    plugin_hashes: by name, the code that the worker's plugins must have, if the parent trains with them too.
    """

    job: str
    log: Path
    run_key: str
    config: dict[str, Any]
    test: bool
    data: dict[str, Any]
    folder: Path
    ranks: int
    nodes: int
    directory: str
    search_path: list[str]
    classes: bytes
    file_hashes: dict[str, str]
    plugin_hashes: dict[str, list[str]] = field(default_factory=dict)


@dataclass(frozen=True)
class Rank:
    """A worker's part in a job. `meeting` is the file or store in which the ranks find each other."""

    number: int
    slot: int
    meeting: Path | Rendezvous


def make_specs(work: Work, gpus: int, jobs: int = 1) -> list[JobSpec]:
    """Describe the jobs for nodes that have `gpus` GPUs, and run `jobs` jobs at a time."""
    by_run: dict[Run, dict[str, Any]] = {}
    specs = []
    for run, job in work:
        if run not in by_run:
            by_run[run] = _fields_of(run, gpus, jobs)
        specs.append(JobSpec(job=job.name, log=job.log.absolute(), **by_run[run]))
    return specs


def open_spec(spec: JobSpec, trials: Trials | None) -> Run:
    """In a worker: open the spec's run as the parent has. `trials` are its trials, if they are loaded."""
    from eegdg.run.plan import make_plan
    from eegdg.run.resume import IDENTITY, describe_data, differences, hash_files, hash_plugins
    from eegdg.run.run import open_run
    from eegdg.runtime.source_hash import SENT_HASHES, differs

    os.chdir(spec.directory)
    sys.path[:] = spec.search_path
    for name, (plugin, plugin_hash) in pickle.loads(spec.classes).items():
        setattr(sys.modules["__main__"], name, plugin)
        SENT_HASHES[plugin] = plugin_hash
    # Every rank reads the checkpoints, so one that saw none would start afresh while the others resume.
    if spec.nodes > 1 and IDENTITY not in os.listdir(spec.folder):
        raise UserError(f"A node does not see the run in {spec.folder}. Put --out on a shared disk.")
    run = open_run(make_plan(spec.config), spec.folder, trials, spec.test)
    changes = differences(spec.data, describe_data(run))
    if changes:
        raise UserError(
            f"A worker loaded other data than the run began with ({listed(changes, 3)}). "
            "Change no file during a run, and seed a dataset or protocol that draws at random."
        )
    for name, [parents] in spec.plugin_hashes.items():
        if differs(parents, *hash_plugins(run)[name]):
            raise UserError(f"{name} has changed since it was imported, so the main process takes this job.")
    for module, found in hash_files(run).items():
        if found != spec.file_hashes.get(module, found):
            raise UserError(
                f"The module {module} has been edited since the run began. Undo the edit and give the same "
                "command, or choose another --out."
            )
    return run


def _fields_of(run: Run, gpus: int, jobs: int) -> dict[str, Any]:
    from eegdg.method.settings.devices import count_nodes, count_ranks
    from eegdg.run.resume import describe_data, hash_files

    return {
        "run_key": uuid.uuid4().hex,
        "config": run.plan.config,
        "test": run.test,
        "data": describe_data(run),
        "folder": run.folder.absolute(),
        "ranks": count_ranks(run.trainer, gpus, jobs),
        "nodes": count_nodes(run.trainer),
        "directory": os.getcwd(),
        "search_path": [str(entry) for entry in sys.path],
        "classes": _pickled_classes(run.plan.config),
        "file_hashes": hash_files(run),
    }


def _pickled_classes(config: dict[str, Any]) -> bytes:
    """Pickle each class with its hash, because a worker cannot read a notebook's cells."""
    from eegdg.runtime.source_hash import source_hash

    defined = vars(sys.modules["__main__"])
    classes = {}
    for name in re.findall(r"__main__[:.](\w+)", repr(config)):
        if name in defined:
            classes[name] = defined[name], source_hash(defined[name])
    try:
        return cloudpickle.dumps(classes)
    except Exception as error:
        raise UserError(
            f"{' or '.join(classes)} cannot be sent to a worker process ({error}). Move it into a module."
        ) from error

"""Start the other processes that a config asks for. A run in one process imports none of their code.

This file imports no torch, so that a command can start its workers first.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path

from eegdg.config.merge import Config, fixed_jobs


@contextmanager
def processes_for(config: Config, folder: Path) -> Iterator[tuple[Path, bool]]:
    """Keep workers for the block's jobs. Yield the run folder, and whether this process leads.

    A process leads, and so does the block's work, unless torchrun or srun has started several and it is not
    the first. Then it trains its share of the leader's jobs, and enters the block after the leader's end.
    """
    if not _asks_for_workers(config):
        yield folder, True
        return
    from eegdg.executors.several_nodes import lead_or_follow

    with early_workers(config), lead_or_follow(config, folder) as role:
        yield role


def early_workers(config: Config) -> AbstractContextManager[None]:
    """Start the config's workers now, so that they import torch while this process does other work."""
    if not _asks_for_workers(config):
        return nullcontext()
    from eegdg.executors import worker_pool

    return worker_pool.kept(config)


def _asks_for_workers(config: Config) -> bool:
    trainer = config["trainer"]
    counts = [fixed_jobs(config), trainer.get("devices", 1), trainer.get("num_nodes", 1)]
    return config["executor"]["name"] == "local" and counts != [1, 1, 1]

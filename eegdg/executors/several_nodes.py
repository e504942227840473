"""A run that torchrun or srun has started as several processes.

The first process leads: it alone takes the run folder and writes the results. It tells the others each job,
and every process trains its share of the job's ranks in workers of its own. So a rank that fails or dies
ends only that job, as on one machine, where a process group among the processes themselves would not survive.
"""

import json
import os
import pickle
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace
from datetime import timedelta
from functools import cache
from pathlib import Path
from typing import Any

from torch.distributed import DistError, Store

from eegdg.config.merge import Config, fixed_jobs
from eegdg.core.errors import RunError, UserError, listed
from eegdg.executors.job_spec import JobSpec
from eegdg.executors.rank_group import POLL, RankGroup, first_cause
from eegdg.executors.rendezvous import STARTUP, Rendezvous
from eegdg.method.settings.devices import count_gpus, count_nodes, count_ranks
from eegdg.run.failure import Failure
from eegdg.run.resume import differences

#: How long the leader waits for the other processes before it takes one for dead.
REPLY = timedelta(seconds=60)
#: Set in the first process while it leads a run.
TEAM: ContextVar["Team | None"] = ContextVar("team", default=None)


@contextmanager
def lead_or_follow(config: Config, folder: Path) -> Iterator[tuple[Path, bool]]:
    """Yield the leader's folder, and whether this process leads. The leader's error is raised in them all."""
    place = _launched_for(config)
    if place is None:
        yield folder, True
        return
    try:
        team = Team(place)
        started = team.exchange((folder.absolute(), json.dumps(config, default=repr)), STARTUP)
        if place.rank == 0:
            with team.leading():
                _check_same([json.loads(text) for _, text in started])
                yield folder, True
        else:
            team.follow()
            yield started[0][0], False
    except DistError as error:
        raise RunError(
            f"Process {place.rank} has no contact with the others at {place.host}:{place.port} "
            f"({str(error).splitlines()[0]}). Finished work is kept, and the same command carries on."
        ) from error


class Team:
    """The launcher's processes. All that they tell each other goes through `exchange`."""

    def __init__(self, place: Rendezvous) -> None:
        self.place = place
        self.store = _store_of(place)
        self.round = 0

    def exchange(self, value: Any, patience: timedelta = REPLY) -> list[Any]:
        """Give a value, and return the value of every process, the leader's first."""
        self._post(value)
        keys = [f"{self.round}/{rank}" for rank in range(self.place.size)]
        # The leader may take any time, as when it loads the data. If it dies, the store goes with it.
        while not self.store.check(keys[:1]):
            time.sleep(5 * POLL)
        self.store.wait(keys, patience)
        return [pickle.loads(self.store.get(key)) for key in keys]

    @contextmanager
    def leading(self) -> Iterator[None]:
        """Tell the followers how the block ended."""
        token = TEAM.set(self)
        try:
            yield
        except Exception as error:
            self._dismiss(Failure.of(error))
            raise
        finally:
            TEAM.reset(token)
        self._dismiss(None)

    def start(self, spec: JobSpec) -> RankGroup:
        """In the leader: start a job on all processes."""
        check_layout(self.place, spec.ranks, spec.nodes)
        self.exchange(spec)
        return _SharedGroup(spec, self)

    def follow(self) -> None:
        """Train this process's share of each job, until the leader's run ends."""
        order = self.exchange(None)[0]
        while isinstance(order, JobSpec):
            group = _SharedGroup(order, self)
            while not group.has_ended():
                time.sleep(5 * POLL)
            order = self.exchange(None)[0]
        self._post(None)
        if isinstance(order, Failure):
            raise (UserError if order.mistake else RunError)(order.message)

    def _dismiss(self, failure: Failure | None) -> None:
        with suppress(DistError):  # a lost follower must hide neither the results nor the first error
            self.exchange(failure)
            self.exchange(None)  # the store may be this process's, so wait until all have read that

    def _post(self, value: Any) -> None:
        self.round = self.store.add(f"rounds/{self.place.rank}", 1)
        self.store.set(f"{self.round}/{self.place.rank}", pickle.dumps(value))  # type: ignore[arg-type]


class _SharedGroup(RankGroup):
    """This process's ranks of a job, which end when a rank of any process fails."""

    def __init__(self, spec: JobSpec, team: Team) -> None:
        self._team = team
        self._failed_key = f"{team.round}/failed"
        prefix = f"{team.place.prefix}/{team.round}/ranks"
        super().__init__(spec, 0, replace(team.place, served=True, prefix=prefix))

    def has_ended(self) -> bool:
        if not super().has_ended() and not self._team.store.check([self._failed_key]):
            return False
        self.stop()
        if self.failure:
            self._team.store.set(self._failed_key, "yes")
        self.failure = first_cause(self._team.exchange(self.failure))
        return True


def check_layout(place: Rendezvous | None, ranks: int, nodes: int) -> None:
    """Refuse a launch whose processes cannot share out `ranks` ranks on `nodes` machines."""
    if place is None or place.size == 1:
        if nodes > 1:
            raise UserError(
                f"trainer.num_nodes={nodes} needs this command on each node. Start it with "
                f"`torchrun --nnodes={nodes}` or `srun --nodes={nodes}`, or use --executor=slurm."
            )
    elif place.nodes not in (None, nodes) or place.size % nodes or ranks % place.size:
        where = f" on {place.nodes} node{'s' * (place.nodes > 1)}" if place.nodes else ""
        raise UserError(
            f"The launcher started {place.size} processes{where}, which does not fit "
            f"trainer.num_nodes={nodes} with {ranks // nodes} of trainer.devices on each. "
            "Start one process for each node, or one for each device."
        )


def _launched_for(config: Config) -> Rendezvous | None:
    """Return None if this process is on its own, as is each of a launcher's that asks for one device."""
    ranks = count_ranks(config["trainer"], count_gpus())
    nodes = count_nodes(config["trainer"])
    # A shell from `srun --pty` is the first task of its step, and the other tasks run nothing.
    in_shell = nodes == 1 and "SLURM_PTY_PORT" in os.environ and "RANK" not in os.environ
    if ranks == 1 or in_shell:
        return None
    place = Rendezvous.detect()
    check_layout(place, ranks, nodes)
    if place is None or place.size == 1:
        return None
    if fixed_jobs(config) != 1:
        raise UserError("The processes of torchrun or srun train one job at a time. Use --jobs=1.")
    return place


def _check_same(configs: list[Config]) -> None:
    for other in configs[1:]:
        changes = differences(configs[0], other)
        if changes:
            raise UserError(
                f"The launcher's processes have different configs ({listed(changes, 3)}). "
                "Give them all the same command."
            )


@cache
def _store_of(place: Rendezvous) -> Store:
    """Connect once in the life of the process, since a script may fit several times."""
    return place.connect(first=place.rank == 0)

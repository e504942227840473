"""A run that torchrun or srun has started as several processes.

The first process leads: it alone takes the run folder and writes the results. It sends each job to the
followers, and every process trains its share of the job's ranks in workers of its own. So a rank that fails
or dies ends only that job, as on one machine.
"""

from __future__ import annotations

import json
import os
import pickle
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import replace
from datetime import timedelta
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eegdg.core.errors import RunError, UserError, listed
from eegdg.executors import worker_pool
from eegdg.executors.job_spec import JobSpec
from eegdg.executors.rank_group import POLL, RankGroup, first_cause
from eegdg.executors.rendezvous import Rendezvous
from eegdg.run.failure import Failure

if TYPE_CHECKING:
    from torch.distributed import Store

#: How long the leader waits for a follower's reply before it takes the follower for dead.
REPLY = timedelta(seconds=60)
#: Set in the first process while it leads a run.
LEADING: ContextVar[Channel | None] = ContextVar("leading", default=None)
_FOLLOWED = ContextVar("followed", default=False)


def lead_or_follow(config: Mapping[str, Any], run: Callable[[], Path]) -> Path:
    """Call `run` in the first process alone. Every process returns its folder, or raises its error."""
    from torch.distributed import DistError

    place = _launched_for(config)
    _FOLLOWED.set(bool(place and place.rank))
    if place is None:
        return run()
    try:
        with worker_pool.kept(config):
            channel = Channel(place)
            channel.check_same(config)
            return channel.follow() if place.rank else channel.lead(run)
    except DistError as error:
        raise RunError(
            f"Process {place.rank} has no contact with the others at {place.host}:{place.port} "
            f"({str(error).splitlines()[0]}). Finished work is kept, and the same command carries on."
        ) from error


def is_follower() -> bool:
    """Whether another process led the last run, and so reports on it."""
    return _FOLLOWED.get()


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


def _launched_for(config: Mapping[str, Any]) -> Rendezvous | None:
    """None where this process is on its own, as are a launcher's processes that each ask for one device."""
    from eegdg.method.settings.devices import count_gpus, count_nodes, count_ranks

    place, trainer = Rendezvous.detect(), config["trainer"]
    ranks, nodes = count_ranks(trainer, count_gpus()), count_nodes(trainer)
    # A shell from `srun --pty` is the first task of its step, and the other tasks run nothing.
    in_shell = nodes == 1 and "SLURM_PTY_PORT" in os.environ and "RANK" not in os.environ
    if config["executor"]["name"] != "local" or ranks == 1 or in_shell:
        return None
    check_layout(place, ranks, nodes)
    if place is None or place.size == 1:
        return None
    if config["jobs"] != 1:
        raise UserError("The processes of torchrun or srun train one job at a time. Use --jobs=1.")
    return place


@cache
def _store(place: Rendezvous) -> Store:
    """Kept for the life of the process, since a script may fit several times."""
    return place.connect(first=place.rank == 0)


class Channel:
    """The leader's numbered messages in one run, each a job or the end, and the followers' replies."""

    def __init__(self, place: Rendezvous) -> None:
        self._place, self._store = place, _store(place)
        self._run = self._store.add(f"runs/{place.rank}", 1)
        self._message = 0

    def check_same(self, config: Mapping[str, Any]) -> None:
        from eegdg.run.resume import differences

        self._store.set(self._key("config", self._place.rank), json.dumps(config, default=repr))
        first, *others = (
            json.loads(self._store.get(self._key("config", n))) for n in range(self._place.size)
        )
        for other in others:
            if changes := differences(first, other):
                raise UserError(
                    f"The launcher's processes have different configs ({listed(changes, 3)}). "
                    "Give them all the same command."
                )

    def lead(self, run: Callable[[], Path]) -> Path:
        token = LEADING.set(self)
        try:
            folder = run()
        except Exception as error:
            with suppress(RuntimeError):  # a lost follower must not hide the first error
                self._send(Failure.of(error))
            raise
        finally:
            LEADING.reset(token)
        with suppress(RuntimeError):  # the results are written
            self._send(folder.absolute())
        return folder

    def follow(self) -> Path:
        while isinstance(message := self._receive(), JobSpec):
            self._train_share(message)
        if isinstance(message, Failure):
            raise (UserError if message.mistake else RunError)(message.message)
        return message

    def train(self, spec: JobSpec) -> Failure | None:
        """In the leader: train one job on all processes."""
        check_layout(self._place, spec.ranks, spec.nodes)
        self._send(spec)
        self._train_share(spec)
        return first_cause(self._replies("ended"))

    def _train_share(self, spec: JobSpec) -> None:
        prefix = f"{self._place.prefix}/{self._key('ranks')}"
        group = RankGroup(spec, 0, replace(self._place, served=True, prefix=prefix))
        try:
            while not group.has_ended() and not self._store.check([self._key("failed")]):
                time.sleep(5 * POLL)
        finally:
            group.stop()
        if group.failure:
            self._store.set(self._key("failed"), "yes")
        self._reply("ended", group.failure)

    def _send(self, message: JobSpec | Path | Failure) -> None:
        self._message += 1
        self._store.set(self._key("message"), pickle.dumps(message))  # type: ignore[arg-type]
        self._reply("read", None)
        self._replies("read")

    def _receive(self) -> Any:
        self._message += 1
        while not self._store.check([self._key("message")]):
            time.sleep(5 * POLL)
        message = pickle.loads(self._store.get(self._key("message")))
        self._reply("read", None)
        return message

    def _reply(self, kind: str, value: Failure | None) -> None:
        self._store.set(self._key(kind, self._place.rank), pickle.dumps(value))  # type: ignore[arg-type]

    def _replies(self, kind: str) -> list[Failure | None]:
        keys = [self._key(kind, rank) for rank in range(self._place.size)]
        self._store.wait(keys, REPLY)
        return [pickle.loads(self._store.get(key)) for key in keys]

    def _key(self, *parts: object) -> str:
        return "/".join(map(str, (self._run, self._message, *parts)))

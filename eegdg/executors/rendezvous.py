"""How the processes that torchrun or srun has started find each other.

Lightning's `SLURMEnvironment` cannot stand in: it takes a batch script for srun, and goes by the whole job's
nodes and port, which are wrong for a step that has only some of them.
"""

from __future__ import annotations

import os
import re
import socket
from dataclasses import dataclass
from datetime import timedelta
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from torch.distributed import Store

#: How long a process waits for the others to start.
STARTUP = timedelta(minutes=10)


@dataclass(frozen=True, kw_only=True)
class Rendezvous:
    """This process is number `rank` of `size`, on `nodes` machines if the launcher says how many.

    host, port: where their key-value store is.
    served: whether the store is already there. Otherwise the first process serves it.
    prefix: keeps these keys apart from earlier ones in the same store.
    """

    rank: int
    size: int
    nodes: int | None
    host: str
    port: int
    served: bool = False
    prefix: str = "eegdg"

    @classmethod
    def detect(cls) -> Rendezvous | None:
        """Read the launcher's variables. torchrun's come first, since srun may have started torchrun."""
        env = os.environ
        if {"RANK", "WORLD_SIZE", "MASTER_ADDR", "MASTER_PORT"} <= env.keys():
            size = int(env["WORLD_SIZE"])
            return cls(
                rank=int(env["RANK"]),
                size=size,
                nodes=size // int(env["LOCAL_WORLD_SIZE"]) if "LOCAL_WORLD_SIZE" in env else None,
                host=env["MASTER_ADDR"],
                port=int(env["MASTER_PORT"]),
                served=env.get("TORCHELASTIC_USE_AGENT_STORE") == "True",
                prefix=f"eegdg/attempt{env.get('TORCHELASTIC_RESTART_COUNT', 0)}",
            )
        # A batch script has SLURM_NTASKS too, but it is one process. Only srun sets the step's variables.
        if "SLURM_STEP_NUM_TASKS" in env:
            step = 10 * int(env["SLURM_JOB_ID"]) + int(env.get("SLURM_STEP_ID", 0))
            return cls(
                rank=int(env["SLURM_PROCID"]),
                size=int(env["SLURM_STEP_NUM_TASKS"]),
                nodes=int(env["SLURM_STEP_NUM_NODES"]),
                host=env.get("MASTER_ADDR") or first_node(env["SLURM_STEP_NODELIST"]),
                port=int(env.get("MASTER_PORT") or 15000 + step % 15000),
            )
        return None

    @property
    def on_loopback(self) -> bool:
        return self.host == "localhost" or self.host.startswith("127.")

    def share(self, ranks: int) -> range:
        """Return those of a job's `ranks` that this process starts."""
        each = ranks // self.size
        return range(self.rank * each, (self.rank + 1) * each)

    def connect(self, first: bool) -> Store:
        """Connect to the store, which the `first` caller serves if nobody does yet."""
        from torch.distributed import PrefixStore, TCPStore

        serves = first and not self.served
        listener = None
        if serves and self.on_loopback:  # torch would listen on every interface
            listener = socket.create_server((self.host, self.port)).detach()
        store = TCPStore(
            self.host, self.port, None, serves, STARTUP, wait_for_workers=False, master_listen_fd=listener
        )
        return PrefixStore(self.prefix, store)


def first_node(nodes: str) -> str:
    """Return the first name in one of Slurm's lists, such as `gpu[07-09,12],big1`."""
    return re.sub(r"\[(\d+)[^]]*]", r"\1", nodes).partition(",")[0]

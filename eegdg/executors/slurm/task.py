"""What runs on each node of a Slurm job: it watches the node's workers, and leaves signals to submitit."""

import signal
import time
from dataclasses import dataclass
from typing import Any

from eegdg.executors.job_spec import JobSpec
from eegdg.executors.rank_group import POLL, RankGroup, is_lost_contact
from eegdg.executors.rendezvous import Rendezvous
from eegdg.run.failure import Failure

#: Seconds that Slurm gets to end a job's first node, once it has ended another.
KILL_WAIT = 30.0


@dataclass(frozen=True)
class Task:
    spec: JobSpec

    def __call__(self) -> Failure | None:
        from submitit import JobEnvironment

        # Slurm signals every process of a job. Workers inherit the mask, so that they are not ended by
        # a warning of pre-emption, which would count as a failure and stop the requeue.
        warnings = {signal.SIGTERM, signal.Signals[f"SIG{JobEnvironment.USR_SIG}"]}
        before = signal.pthread_sigmask(signal.SIG_BLOCK, warnings)
        rendezvous = Rendezvous.detect() if self.spec.nodes > 1 else None
        try:
            group = RankGroup(self.spec, 0, rendezvous)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
        try:
            while not group.has_ended():
                time.sleep(10 * POLL)
        finally:
            group.stop()
        # A requeue ends the nodes one after another, and must not look like a failure to the last of them.
        if rendezvous and group.failure and is_lost_contact(group.failure):
            if rendezvous.rank:
                return None
            time.sleep(KILL_WAIT)
        return group.failure

    def checkpoint(self) -> Any:
        """What submitit requeues. The job's own checkpoints hold its state."""
        from submitit.helpers import DelayedSubmission

        return DelayedSubmission(self)

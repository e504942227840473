"""What runs on each node of a Slurm job: it watches the node's workers, and leaves signals to submitit."""

import signal
import time
from dataclasses import dataclass
from multiprocessing import resource_tracker
from typing import Any

from joblib.externals.loky.backend import resource_tracker as loky_tracker

from eegdg.executors import worker_pool
from eegdg.executors.job_spec import JobSpec
from eegdg.executors.rank_group import POLL, RankGroup, is_lost_contact
from eegdg.executors.rendezvous import Rendezvous
from eegdg.run.failure import Failure

#: Seconds that Slurm gets to end a job's first node, once it has ended another.
KILL_WAIT = 30.0


@dataclass(frozen=True)
class RunOnNode:
    spec: JobSpec

    def __call__(self) -> Failure | None:
        rendezvous = Rendezvous.detect() if self.spec.nodes > 1 else None
        with worker_pool.kept():
            group = self._start_workers(rendezvous)
            while not group.has_ended():
                time.sleep(10 * POLL)
        # A requeue ends the nodes one after another, and must not look like a failure to the last of them.
        if rendezvous and group.failure and is_lost_contact(group.failure):
            if rendezvous.rank > 0:
                return None
            time.sleep(KILL_WAIT)
        return group.failure

    def checkpoint(self) -> Any:
        """Return what submitit requeues. The job's own checkpoints hold its state."""
        from submitit.helpers import DelayedSubmission

        return DelayedSubmission(self)

    def _start_workers(self, rendezvous: Rendezvous | None) -> RankGroup:
        """Start them with Slurm's warnings of pre-emption blocked, which they inherit.

        Slurm signals every process of a job. A worker that such a warning ended would count as a failure, and
        stop the requeue.
        """
        from submitit import JobEnvironment

        # The first worker would start these helpers, and starting them unblocks SIGTERM.
        resource_tracker.ensure_running()
        loky_tracker.ensure_running()
        warnings = {signal.SIGTERM, signal.Signals[f"SIG{JobEnvironment.USR_SIG}"]}
        before = signal.pthread_sigmask(signal.SIG_BLOCK, warnings)
        try:
            return RankGroup(self.spec, 0, rendezvous)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)

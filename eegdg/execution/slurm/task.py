"""What runs on a compute node: it watches over the job's workers, and leaves signals to submitit."""

import signal
import time
from dataclasses import dataclass
from typing import Any

from eegdg.execution.job_spec import JobSpec
from eegdg.execution.rank_group import POLL, RankGroup
from eegdg.experiment.failure import Failure


@dataclass(frozen=True)
class Task:
    spec: JobSpec

    def __call__(self) -> Failure | None:
        from submitit import JobEnvironment

        # Slurm signals every process of a job. Workers inherit the mask, so that they are not ended by
        # a warning of pre-emption, which would count as a failure and stop the requeue.
        warnings = {signal.SIGTERM, signal.Signals[f"SIG{JobEnvironment.USR_SIG}"]}
        before = signal.pthread_sigmask(signal.SIG_BLOCK, warnings)
        try:
            group = RankGroup(self.spec, slot=0)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
        try:
            while not group.has_ended():
                time.sleep(10 * POLL)
        finally:
            group.stop()
        return group.failure

    def checkpoint(self) -> Any:
        """What submitit requeues. The job's own checkpoints hold its state."""
        from submitit.helpers import DelayedSubmission

        return DelayedSubmission(self)

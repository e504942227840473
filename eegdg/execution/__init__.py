"""The config section `executor`: where jobs run. Importing this package imports no torch."""

from eegdg.experiment.executors.executor import Executor
from eegdg.experiment.executors.local import Local
from eegdg.experiment.executors.slurm import Slurm

__all__ = ["EXECUTORS", "Executor"]

EXECUTORS = {"local": Local, "slurm": Slurm}

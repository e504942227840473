"""The config section `executor`, and the checks on where a plan is to run."""

from eegdg.config.merge import Config
from eegdg.execution.executor import Executor
from eegdg.execution.local import Local
from eegdg.execution.slurm.submit import Slurm
from eegdg.experiment.plan import Plan, make_plan
from eegdg.tracking.loggers import make_tracker
from eegdg.training import sections

EXECUTORS = {"local": Local, "slurm": Slurm}


def make_executor(config: Config) -> Executor:
    return sections.choice(EXECUTORS, config["executor"], "executor")


def plan_launch(config: Config) -> Plan:
    """The plan, with its logger and executor checked too, so that a mistake shows before any data loads."""
    plan = make_plan(config)
    make_tracker(config)
    make_executor(config)
    return plan

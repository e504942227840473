"""The config section `executor`, and the checks on where a plan is to run."""

from eegdg.config.load import Request
from eegdg.config.merge import Config
from eegdg.executors.executor import Executor
from eegdg.executors.local import Local
from eegdg.executors.slurm.submit import Slurm
from eegdg.method import sections
from eegdg.run.choices import plan_request
from eegdg.run.plan import Plan, make_plan
from eegdg.run.tracking.loggers import make_tracker

EXECUTORS = {"local": Local, "slurm": Slurm}


def make_executor(config: Config) -> Executor:
    return sections.choice(EXECUTORS, config["executor"], "executor")


def plan_launch(config: Config) -> Plan:
    """The plan, with its logger and executor checked too, so that a mistake shows before any data loads."""
    return _checked(make_plan(config))


def plan_fit(request: Request) -> Plan:
    """The same for `fit`, which decides what the request leaves open."""
    return _checked(plan_request(request))


def _checked(plan: Plan) -> Plan:
    make_tracker(plan.config)
    make_executor(plan.config)
    return plan

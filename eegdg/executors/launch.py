"""Plan a run and check its `executor` and `logger` too, so that a mistake shows before any data loads."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from eegdg.config.load import ConfigSource, Request
from eegdg.config.merge import Config
from eegdg.method import sections
from eegdg.run.choices import plan_request
from eegdg.run.plan import Plan, make_plan
from eegdg.run.tracking.loggers import make_tracker

if TYPE_CHECKING:
    from eegdg.executors.slurm.submit import Slurm


@dataclass(frozen=True)
class _Local:
    """The executor `local`, which has no options."""


def request_of(configs: Sequence[ConfigSource], overrides: dict[str, Any]) -> Request:
    """Return the request that a Python call's arguments make."""
    return Request.read(configs, dotted_keys(overrides))


def dotted_keys(overrides: dict[str, Any]) -> list[tuple[str, Any]]:
    """Return a Python call's keyword arguments as config keys. `a__b=1` stands for the key `a.b`."""
    return [(key if "." in key else key.replace("__", "."), value) for key, value in overrides.items()]


def plan_launch(config: Config) -> Plan:
    """Plan a whole config."""
    return _checked(make_plan(config))


def plan_fit(request: Request) -> Plan:
    """Plan a request, and decide what it leaves open."""
    return _checked(plan_request(request))


def slurm_settings(config: Config) -> Slurm | None:
    """Check the section `executor`, and return it if it asks for Slurm."""
    if config["executor"] == {"name": "local"}:
        return None
    from eegdg.executors.slurm.submit import Slurm

    return sections.choice({"local": _Local, "slurm": Slurm}, config["executor"], "executor")


def _checked(plan: Plan) -> Plan:
    make_tracker(plan.config)
    slurm_settings(plan.config)
    return plan

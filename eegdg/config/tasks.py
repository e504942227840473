"""Find the task that a config names or implies, or that data looks like."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

from eegdg.config.registry import entry_points, resolve
from eegdg.core.errors import UserError
from eegdg.core.task import Task

if TYPE_CHECKING:
    from eegdg.core.trials import Trials

#: A task's defaults are the config of this name, followed by its own.
PREFIX = "tasks/"
#: Followed by a task's name, the kind of the notice that data looks like a task which is not in use.
LOOKS_LIKE = "looks_like_"


class Choice(NamedTuple):
    """The name of a task, and a sentence that says why it suits."""

    task: str
    reason: str


def task_named(name: str | None) -> Task:
    """Return the task of a registered name or a `module:Class`, and for None one that changes nothing."""
    if name is None:
        return Task()
    kind = resolve("tasks", name)
    if not (inspect.isclass(kind) and issubclass(kind, Task)):
        raise UserError(f"The task '{name}' must subclass eegdg.Task.")
    return kind()


def installed_tasks() -> dict[str, Task]:
    """Return the tasks by falling precedence. One that fails to import breaks only the runs that name it."""
    tasks = {}
    for name in sorted(entry_points("tasks")):
        with suppress(UserError):
            tasks[name] = task_named(name)
    return dict(sorted(tasks.items(), key=lambda item: -item[1].precedence))


def apparent_task(trials: Trials) -> Choice | None:
    """Return the task that the trials plainly belong to, if there is one."""
    for name, task in installed_tasks().items():
        if reason := task.looks_like(trials):
            return Choice(name, reason)
    return None


def implied_task(config: Mapping[str, Any]) -> Choice | None:
    """Return the task that one of the config's keys chooses, if there is one."""
    for name, task in installed_tasks().items():
        for key in task.chosen_by:
            if _is_set(config, key):
                return Choice(name, f"{key} is set.")
    return None


def task_of_trials(name: str | None, trials: Trials) -> Task:
    """Return the task that a config names, or else the one that its trials look like."""
    if name is None and (apparent := apparent_task(trials)):
        name = apparent.task
    return task_named(name)


def task_of_results(results: Mapping[str, Any]) -> Task:
    """Return the task in a run's `results.json`, or else the one that its data looked like."""
    if results.get("task"):
        return task_named(results["task"])
    kinds = {notice["kind"] for notice in results.get("notices") or ()}
    for name, task in installed_tasks().items():
        if LOOKS_LIKE + name in kinds:
            return task
    return Task()


def _is_set(config: Mapping[str, Any], key: str) -> bool:
    value: Any = config
    for part in key.split("."):
        value = value.get(part) if isinstance(value, Mapping) else None
    return value is not None

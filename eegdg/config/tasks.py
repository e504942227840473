"""Find the task that a config names or implies, or that data looks like."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

from eegdg.config.options import options_of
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
    """Return the task that an option of the config's data chooses, if there is one."""
    for name, task in installed_tasks().items():
        for key in task.chosen_by:
            if config["data"].get(key) is not None and _means_the_same(config["data"]["name"], key, task):
                return Choice(name, f"data.{key} is set.")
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


def _means_the_same(dataset: str, key: str, task: Task) -> bool:
    """Return False if the option is one that a third party's dataset defines, for a purpose of its own."""
    kind = resolve("datasets", dataset)
    option = options_of(kind).get(key) if callable(kind) else None
    return option is None or option.package in ("eegdg", type(task).__module__.partition(".")[0])

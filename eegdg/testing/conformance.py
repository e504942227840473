"""Run the checks that suit a plugin's kind, and report all that fail."""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import torch

from eegdg.core.context import Shape
from eegdg.core.errors import NotApplicable, UserError, unknown
from eegdg.core.model import FittedModel
from eegdg.core.needs import Needs
from eegdg.core.targets.value import Value
from eegdg.core.trials import TARGET
from eegdg.method import sections
from eegdg.testing import data_checks, prediction_checks, step_checks, task_checks
from eegdg.testing.sample import SHAPE, Case

Check = Callable[[Case], None]

_CHECKS: dict[str, Mapping[str, Check]] = {
    "losses": step_checks.PLUGIN,
    "transforms": step_checks.PLUGIN,
    "updates": step_checks.PLUGIN,
    "models": {**prediction_checks.MODEL, **step_checks.NETWORK},
    "preprocessors": prediction_checks.PREPROCESSOR,
    "adapters": prediction_checks.ADAPTER,
    "datasets": data_checks.DATASET,
    "protocols": data_checks.PROTOCOL,
    "tasks": task_checks.TASK,
}
#: The check `value` repeats these with a value in place of the classes, for the groups that have `Needs`.
_WITH_A_VALUE = ("shapes", "gradients", "ensemble")


def check_plugin(
    group: str,
    plugin: str | Callable[..., Any],
    options: Mapping[str, Any] | None = None,
    *,
    shape: Shape = SHAPE,
    skip: Collection[str] = (),
) -> list[str]:
    """Try a plugin on generated trials, with the checks that suit its kind.

    - `shapes`: the result has the shape of the contract, and the input is not overwritten.
    - `gradients`: the loss and the gradients are finite, and not every gradient is zero.
    - `device`: a step runs on fake tensors of another device. This does not replace a run on a GPU.
    - `synchronisation`: a step reads no tensor's values, as `.item()`, a boolean mask or `if tensor` do.
    - `autocast`: a step is finite under bfloat16 autocast.
    - `ensemble`: a step works with three members.
    - `saving`: a fresh copy that loads the saved state behaves the same.
    - `labels`: labels on the test trials change no gradient. For a protocol, the labelled trials and the
      test trials have no more in common than its `shares` says.
    - `access`: a trial's answer depends on no more test trials than the plugin declares.
    - `config`, `recognition`: a task's defaults make a method, and `looks_like` takes any kind of data.
    - `repeatability`: a second call of an adapter, a dataset or a protocol gives the same result.
    - `value`: the plugin works in regression. This is left out for a plugin that needs classes.

    Parameters
    ----------
    group : str
        "losses", "models" or another of the entry-point groups.
    plugin : str or type
        A registered name, `module:Class`, or a class defined at the top level of its module.
    options : mapping, optional
        As a config would give them.
    shape : Shape
        The plugin's input; by default 6 channels by 400 samples at 100 Hz, left against right hand.
        A plugin that predicts only a value needs one whose `targets` hold a `Value`.
    skip : collection of str
        The names of checks to leave out.

    Returns
    -------
    list of str
        The names of the checks that ran.

    Raises
    ------
    AssertionError
        One error that names every check that the plugin fails.

    Examples
    --------
    >>> from eegdg.testing import check_plugin
    >>> check_plugin("protocols", "cross_subject")
    ['shapes', 'labels', 'repeatability']
    """
    __tracebackhide__ = True
    name = _name(plugin)
    spec = sections.plugin(group, options or {}, name, name)
    skipped = {skip} if isinstance(skip, str) else set(skip)
    valid = [*_CHECKS[group], "value"]
    for strange in sorted(skipped - set(valid)):
        raise unknown("check", strange, valid)
    case = Case(spec, shape)
    with torch.random.fork_rng([]):
        built = case.build()
        checks = prediction_checks.MODEL if isinstance(built, FittedModel) else _CHECKS[group]
        checks = {check: run for check, run in checks.items() if check not in skipped}
        failures, ran = _failures(checks, case), list(checks)
        needs = getattr(built, "needs", None)
        takes_values = isinstance(needs, Needs) and not needs.classes
        if takes_values and shape.has_classes and not failures and "value" not in skipped:
            with suppress(NotApplicable):
                failures = _failure_with_a_value(checks, case)
                ran.append("value")
    if failures:
        lines = "".join(f"\n- {check}: {_reason(error)}" for check, error in failures.items())
        raise AssertionError(f"'{name}' fails these checks:{lines}") from next(iter(failures.values()))
    return ran


def _failures(checks: Mapping[str, Check], case: Case) -> dict[str, Exception]:
    failures = {}
    for check, run in checks.items():
        try:
            run(case)
        except Exception as error:
            failures[check] = error
            if check == "shapes":  # the others would fail for the same reason
                break
    return failures


def _failure_with_a_value(checks: Mapping[str, Check], case: Case) -> dict[str, Exception]:
    """Repeat some checks on a value. Raise `NotApplicable` if the plugin itself refuses one."""
    on_a_value = Case(case.spec, replace(case.shape, targets={TARGET: Value()}))
    repeated = {check: run for check, run in checks.items() if check in _WITH_A_VALUE}
    for error in _failures(repeated, on_a_value).values():
        if isinstance(error, NotApplicable):
            raise error
        failure = AssertionError(
            f"It fails where a value is predicted ({_reason(error)}). Make it work with one output and "
            "float labels, or declare `needs = Needs(classes=True)`."
        )
        failure.__cause__ = error
        return {"value": failure}
    return {}


def _name(plugin: Any) -> str:
    if isinstance(plugin, str):
        return plugin
    if "." in getattr(plugin, "__qualname__", "."):
        raise UserError("Give a plugin's name, or the class itself, defined at the top level of its module.")
    return f"{plugin.__module__}:{plugin.__qualname__}"


def _reason(error: Exception) -> str:
    return str(error) if type(error) is AssertionError else f"{type(error).__name__}: {error}"

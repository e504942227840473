"""Run the checks that suit a plugin's kind, and report all that fail."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import torch

from eegdg.core.context import Shape
from eegdg.core.errors import UserError, unknown
from eegdg.core.model import FittedModel
from eegdg.method import sections
from eegdg.testing import data_checks, prediction_checks, step_checks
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
}


def check_plugin(
    group: str,
    plugin: str | Callable[..., Any],
    options: Mapping[str, Any] | None = None,
    *,
    shape: Shape = SHAPE,
    skip: Collection[str] = (),
) -> list[str]:
    """Try a plugin on generated trials, with the checks that suit its kind.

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
    if strange := sorted(skipped - set(_CHECKS[group])):
        raise unknown("check", strange[0], _CHECKS[group])
    case, failures = Case(spec, shape), {}
    with torch.random.fork_rng([]):
        checks = prediction_checks.MODEL if isinstance(case.build(), FittedModel) else _CHECKS[group]
        chosen = [check for check in checks if check not in skipped]
        for check in chosen:
            try:
                checks[check](case)
            except Exception as error:
                failures[check] = error
                if check == "shapes":  # the others would fail for the same reason
                    break
    if failures:
        lines = "".join(f"\n- {check}: {_reason(error)}" for check, error in failures.items())
        raise AssertionError(f"'{name}' fails these checks:{lines}") from next(iter(failures.values()))
    return chosen


def _name(plugin: Any) -> str:
    if isinstance(plugin, str):
        return plugin
    if "." in getattr(plugin, "__qualname__", "."):
        raise UserError("Give a plugin's name, or the class itself, defined at the top level of its module.")
    return f"{plugin.__module__}:{plugin.__qualname__}"


def _reason(error: Exception) -> str:
    return str(error) if type(error) is AssertionError else f"{type(error).__name__}: {error}"

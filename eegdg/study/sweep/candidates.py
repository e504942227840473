"""Turn a space into checked plans."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

from eegdg.config.load import ConfigSource, Request
from eegdg.config.merge import Config
from eegdg.core.errors import UserError, listed
from eegdg.executors.launch import plan_launch
from eegdg.run.choices import config_for_data
from eegdg.run.plan import Plan
from eegdg.run.resume import OPERATIONAL, deciding
from eegdg.study.sweep.space import CONFIG, Settings, Space, as_typed, describe

_TRIALS = "so they would be validated or tested on different trials"
_OF_THE_SWEEP = [key for key in OPERATIONAL if key != "method_name"]
#: Keys that all candidates share, and why. What other keys do to the trials shows once the data is loaded.
_SHARED = {
    **dict.fromkeys(("data.name", "data.subjects", "data.classes"), _TRIALS),
    **{
        f"protocol.{key}": _TRIALS
        for key in ("name", "folds", "validation", "calibration", "test", "split", "shuffle", "seed")
    },
    "seeds": "but a seed is luck and not a setting (validation scores are averaged over `seeds`)",
    **dict.fromkeys(("final", "metric", *_OF_THE_SWEEP), "which is a setting of the whole sweep"),
}


@dataclass(frozen=True, eq=False)
class Candidate:
    """One setting of the swept keys, with its plan.

    stored_id: the id under which a sweep's folder already holds this candidate.
    """

    settings: Settings
    plan: Plan
    stored_id: str | None = None

    @cached_property
    def id(self) -> str:
        """The name of its folder, which follows from the config, so that a changed sweep finds its work."""
        if self.stored_id:
            return self.stored_id
        config = deciding(self.plan.config)
        # The letter keeps spreadsheets from reading an id such as 12e45678 as a number.
        return "c" + hashlib.sha256(json.dumps(ordered(config)).encode()).hexdigest()[:10]

    def __str__(self) -> str:
        return describe(self.settings)


def make_candidates(
    sources: Sequence[ConfigSource], overrides: Sequence[tuple[str, Any]], space: Space, dry_run: bool = False
) -> list[Candidate]:
    """Plan each distinct candidate of a space.

    A swept config lies on the other configs and under the flags. Swept keys lie on top of all.
    A dry run reads no data, and so does not see whether the trials hold the task's sliding windows.
    """
    if not space.axes:
        raise UserError("There is nothing to sweep. Add --over KEY=VALUES, or --space FILE.")
    both = [key for key, _ in overrides if key.lower() in map(str.lower, space.axes)]
    if both:
        raise UserError(f"{both[0]} is both swept and set by --{both[0]}. Remove one of the two.")
    every = []
    for settings in space.settings():
        with blaming(settings):
            pairs = [(key, value) for key, value in settings.items() if key != CONFIG]
            request = Request.read([*sources, *configs_of(settings.get(CONFIG))], [*overrides, *pairs])
            config = request.config() if dry_run else config_for_data(request)
            candidate = Candidate(settings, plan_launch(config))
        every.append(candidate)
    candidates = distinct(every)
    check_distinguishable(candidates, space)
    return candidates


def distinct(every: Sequence[Candidate]) -> list[Candidate]:
    """Return one candidate for each config. Refuse those that differ in what a sweep must hold fixed."""
    _check_shared(every)
    by_id: dict[str, Candidate] = {}
    for candidate in every:
        by_id.setdefault(candidate.id, candidate)
    return list(by_id.values())


@contextmanager
def blaming(settings: Settings) -> Iterator[None]:
    """Name the candidate in a mistake's message."""
    try:
        yield
    except UserError as error:
        raise UserError(f"Candidate {describe(settings)}: {error}") from None


def configs_of(value: Any) -> list[ConfigSource]:
    """Return the configs that a value of the swept key `config` names: none, one or a list."""
    if value is None:
        return []
    each = value if isinstance(value, list) else [value]
    if not all(isinstance(one, str | dict) for one in each):
        raise UserError(f"{CONFIG} takes shipped names or paths, not {as_typed(value)}.")
    return each


def ordered(value: Any, key: str = "") -> Any:
    """Turn mappings into pairs, sorted except where their order is part of the method."""
    if not isinstance(value, dict):
        return value
    pairs = [(name, ordered(item, name)) for name, item in value.items()]
    return pairs if key in ("preprocess", "transforms", "adapt", "stages") else sorted(pairs)


def _value(config: Config, key: str) -> Any:
    section, _, option = key.partition(".")
    return config[section].get(option) if option else config[section]


def _check_shared(candidates: Sequence[Candidate]) -> None:
    first = candidates[0]
    for other in candidates[1:]:
        for key, reason in _SHARED.items():
            if _value(first.plan.config, key) != _value(other.plan.config, key):
                raise UserError(
                    f"The candidates ({first}) and ({other}) differ in {key}, {reason}. "
                    f"Give it one value, with --{key}=VALUE."
                )


def _validated(plan: Plan) -> tuple[Any, ...]:
    """Return all that a validation score depends on."""
    method = plan.method
    return plan.data, plan.protocol, method.shared_stages, method.bagging, method.adapters


def check_distinguishable(candidates: Sequence[Candidate], space: Space) -> None:
    """Refuse candidates that validation scores cannot tell apart."""
    seen = [(candidate, _validated(candidate.plan)) for candidate in candidates]
    for (one, mine), (other, theirs) in combinations(seen, 2):
        if one.plan.method.personal_stages != other.plan.method.personal_stages and mine == theirs:
            raise UserError(
                f"The candidates ({one}) and ({other}) differ only in a stage that trains on calibration "
                "trials. Validation scores the model before that stage, so it cannot choose between them. "
                "Fit each with `eegdg fit`."
            )
    if all(each == seen[0][1] for _, each in seen):
        raise UserError(
            f"The sweep over {listed(space.axes)} makes just one method, so there is nothing to choose. "
            "Give two values or more, of a key that training uses and that no stage overrides."
        )

"""The last preprocessors of a stage: those that its model brings, and the one for `data.neighbours`."""

from dataclasses import replace

from eegdg.config.options import options_of, prototype
from eegdg.config.registry import Spec, resolve
from eegdg.core.errors import UserError
from eegdg.core.trials import Trials
from eegdg.method.method import Method, Stage

_KEY = "data.neighbours"


def with_models_input(method: Method, trials: Trials) -> Method:
    """Return the method with these steps at the end of each stage's preprocessors."""
    stages = {stage.name: _with_own_steps(stage) for stage in method.stages}
    counts = trials.recipe.get("neighbours")
    if counts:
        _check_teachers(stages)
        stages = {name: _with_neighbours(stage, *counts) for name, stage in stages.items()}
    return replace(method, stages=tuple(stages.values()))


def _with_own_steps(stage: Stage) -> Stage:
    present = {spec.name: spec.key for spec in stage.preprocess}
    if present.get("neighbours", _KEY) != _KEY:
        raise UserError(f"Remove {present['neighbours']}, and set --{_KEY}='[BEFORE, AFTER]' in its place.")
    added = []
    for name in getattr(resolve(stage.model.group, stage.model.name), "preprocessors", ()):
        if name not in present:
            added.append(Spec("preprocessors", name, {}, key=f"preprocess.{name}"))
    return replace(stage, preprocess=(*stage.preprocess, *added))


def _with_neighbours(stage: Stage, before: int, after: int) -> Stage:
    step = Spec("preprocessors", "neighbours", {"before": before, "after": after}, key=_KEY)
    others = [spec for spec in stage.preprocess if spec.key != _KEY]
    model = stage.model
    if "windows_around" in options_of(resolve(model.group, model.name)):
        model = replace(model, options={**model.options, "windows_around": [before, after]})
    return replace(stage, preprocess=(*others, step), model=model)


def _check_teachers(stages: dict[str, Stage]) -> None:
    """A teacher's further steps act on its student's input, which would be joined windows already."""
    for stage in stages.values():
        for spec in stage.plugins:
            teacher = prototype(spec).needs.teacher
            if teacher and len(stages[teacher].preprocess) != len(stage.preprocess):
                raise UserError(
                    f"{spec.key} has a teacher with preprocessors of its own, which cannot take {_KEY}. "
                    f"Set --{_KEY}=null."
                )

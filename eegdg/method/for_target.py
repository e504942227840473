"""Fit a method to what is predicted: refuse its parts that need classes where that is a value."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from eegdg.config.options import prototype
from eegdg.config.registry import Spec
from eegdg.core.errors import UserError
from eegdg.core.needs import Needs
from eegdg.core.notices import warn
from eegdg.core.targets.classes import Classes
from eegdg.core.targets.metrics import check_metric_suits
from eegdg.core.targets.target import Target
from eegdg.method.compatibility import model_needs, naming_stage
from eegdg.method.method import Method, Stage
from eegdg.method.settings.metrics import check_suits
from eegdg.method.settings.selection import Best


def for_target(method: Method, target: Target) -> Method:
    """Return the method without the optional parts that do not suit `target`, and refuse any other such."""
    check_metric_suits(method.headline, target)
    stages = []
    for stage in method.stages:
        with naming_stage(stage, method):
            for spec in stage.metrics:
                check_suits(spec, target)
            if isinstance(stage.selection, Best):
                check_metric_suits(stage.selection.metric, target)
            stages.append(stage if isinstance(target, Classes) else _without_classes(stage, target))
    if isinstance(target, Classes):
        return method
    return replace(method, stages=tuple(stages), adapters=_kept(method.adapters, target))


def check_model(spec: Spec, needs: Needs, targets: Mapping[str, Target]) -> None:
    """Refuse a model that needs classes where a value is predicted."""
    for target in targets.values():
        if needs.classes and not isinstance(target, Classes):
            raise UserError(
                f"The model '{spec.name}' {_reason(target)} Choose one that predicts a value, such as "
                "--model.name=eegnet."
            )


def _without_classes(stage: Stage, target: Target) -> Stage:
    if stage.vote and model_needs(stage.model).classes:
        fix = f"Remove its stage with --stages.{stage.name}=false."
        raise UserError(f"The model '{stage.model.name}' {_reason(target)} {fix}")
    check_model(stage.model, model_needs(stage.model), {"": target})
    if stage.class_weights and not stage.class_weights_optional:
        raise UserError(f"class_weights {_reason(target)} Remove it with --class_weights=false.")
    if stage.batch.balance:
        raise UserError(f"batch.balance {_reason(target)} Remove it with --batch.balance=false.")
    updates = _kept([stage.update] if stage.update else [], target)
    return replace(
        stage,
        preprocess=_kept(stage.preprocess, target),
        transforms=_kept(stage.transforms, target),
        losses=_kept(stage.losses, target),
        update=next(iter(updates), None),
        class_weights=None,
    )


def _kept(specs: Sequence[Spec], target: Target) -> tuple[Spec, ...]:
    """Return the plugins that need no classes. The others must be optional."""
    kept = []
    for spec in specs:
        if not prototype(spec).needs.classes:
            kept.append(spec)
        elif spec.optional:
            warn(spec.steps_aside(f"It {_reason(target)}"))
        else:
            name = "" if spec.key.endswith(f".{spec.name}") else f" ({spec.name})"
            raise UserError(f"{spec.key}{name} {_reason(target)} Remove it with --{spec.key}=false.")
    return tuple(kept)


def _reason(target: Target) -> str:
    return f"needs classes, and this run predicts {target.description}."

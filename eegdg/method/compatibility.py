"""Refuse, before any data loads, a method whose parts cannot work together."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from eegdg.config.model_arguments import may_be_plain
from eegdg.config.options import options_of, prototype
from eegdg.config.registry import Spec, resolve
from eegdg.core.adapter import Adapter
from eegdg.core.errors import UserError, unknown
from eegdg.core.model import FittedModel, Model
from eegdg.core.needs import Needs
from eegdg.core.preprocessor import Aligner
from eegdg.core.targets.metrics import BUILT_IN_METRICS
from eegdg.method.calibration_stage import check_calibration_stage
from eegdg.method.method import (
    Method,
    Stage,
    refuse_on_mps,
    sampling_needs,
    serves_fitted_models,
    uses_target,
    voters,
)
from eegdg.method.settings import metrics
from eegdg.method.settings.schedulers import TorchScheduler
from eegdg.method.settings.selection import Best
from eegdg.method.settings.trainer import watches_validation


def check_method(method: Method) -> None:
    earlier: dict[str, Stage] = {}
    known = ["auto", *BUILT_IN_METRICS, *metrics.added(method.stages[0].metrics)]
    if method.headline not in known:
        raise unknown("metric", method.headline, known)
    for stage in method.stages:
        if isinstance(stage.selection, Best) and stage.selection.metric not in (*known, "loss"):
            raise unknown("selection.metric", stage.selection.metric, [*known, "loss"])
        with naming_stage(stage, method):
            _check_stage(stage, earlier)
        earlier[stage.name] = stage
    last, *others = voters(method.stages)
    for stage in others:
        if stage.preprocess != last.preprocess:
            raise UserError(
                f"Stage '{stage.name}' votes, so it needs the `preprocess` of stage '{last.name}'."
            )
    for spec in method.adapters:
        adapter = prototype(spec)
        _check_input(spec, adapter.needs, last.preprocess)
        if adapter.aligns and not any(isinstance(prototype(step), Aligner) for step in last.preprocess):
            _refuse(spec, "keeps alignment references, and there is no alignment in `preprocess`")


@contextmanager
def naming_stage(stage: Stage, method: Method) -> Iterator[None]:
    """Begin a refusal that is raised within the block with the stage's name, if there are several stages."""
    try:
        yield
    except UserError as error:
        if len(method.stages) == 1:
            raise
        raise UserError(f"Stage '{stage.name}': {error}") from None


def check_final(method: Method) -> None:
    for stage in method.stages:
        if uses_target(stage):
            raise UserError(
                "This method allows no final decoder: it trains on the new person's unlabelled trials, which "
                "do not exist yet. Drop --final=true; each fold's decoder serves that fold's test subjects."
            )


def takes_gradient_steps(model: Spec) -> bool:
    """Whether a model is trained by gradient steps, as far as its class tells."""
    kind = resolve("models", model.name)
    return may_be_plain(kind) or (issubclass(kind, Model) and not issubclass(kind, FittedModel))


def needs_network(spec: Spec) -> bool:
    """Whether a plugin acts in gradient steps or, as an adapter, takes hold of the model's layers."""
    if spec.group != "adapters":
        return not serves_fitted_models(spec)
    adapter = prototype(spec)
    return type(adapter).start is not Adapter.start and not adapter.aligns


def chooses_epoch(method: Method) -> bool:
    """Whether a stage on the training subjects picks its epoch on validation trials."""
    return any(
        isinstance(stage.selection, Best) and takes_gradient_steps(stage.model)
        for stage in method.shared_stages
    )


def reads_validation(method: Method) -> bool:
    """Whether an epoch, a learning rate or a model's setting is chosen on the validation trials."""
    return any(map(_reads_validation, method.shared_stages))


def _reads_validation(stage: Stage) -> bool:
    if not takes_gradient_steps(stage.model):
        return getattr(resolve("models", stage.model.name), "reads_validation", False)
    on_plateau = isinstance(stage.scheduler, TorchScheduler) and stage.scheduler.watches_validation
    return isinstance(stage.selection, Best) or on_plateau or watches_validation(stage.trainer)


def model_needs(model: Spec) -> Needs:
    """Return what a model's class declares. The built model may need more, and is checked again."""
    needs = getattr(resolve("models", model.name), "needs", None)
    return needs if isinstance(needs, Needs) else Needs()


def _check_stage(stage: Stage, earlier: dict[str, Stage]) -> None:
    _check_start(stage, earlier)
    for position, spec in enumerate(stage.preprocess):
        _check_input(spec, prototype(spec).needs, stage.preprocess[:position])
    _check_input(stage.model, model_needs(stage.model), stage.preprocess)
    built = [(spec, prototype(spec)) for spec in stage.plugins]
    for spec in stage.plugins:
        if not takes_gradient_steps(stage.model) and not serves_fitted_models(spec):
            _refuse(spec, f"acts in gradient steps, and the model '{stage.model.name}' is fitted without any")
    views = {"main", "target", *(view for _, plugin in built for view in getattr(plugin, "adds", ()))}
    for spec, plugin in built:
        needs = plugin.needs
        _check_input(spec, needs, stage.preprocess)
        _check_members(spec, needs, stage.model)
        for view in {spec.view, *needs.views} - views:
            _refuse(spec, f"needs the view '{view}', which no transform adds", always=True)
        if needs.teacher is not None:
            _check_teacher(spec, stage, earlier.get(needs.teacher), needs.teacher)
    _check_domains(stage, built)
    if stage.trainer.get("accelerator") == "mps" and takes_gradient_steps(stage.model):
        refuse_on_mps({"model": model_needs(stage.model), **{spec.key: p.needs for spec, p in built}})


def _check_start(stage: Stage, earlier: dict[str, Stage]) -> None:
    if any(other.train_on == "calibration" for other in earlier.values()):
        raise UserError("It comes after a stage on calibration trials, which must be the last. Reorder them.")
    if stage.train_on == "calibration":
        check_calibration_stage(stage, list(earlier.values()))
        if stage.init and not takes_gradient_steps(stage.model):
            raise UserError("Training on calibration trials needs a model that takes gradient steps.")
    if stage.from_decoder and takes_gradient_steps(stage.model):
        stage.from_decoder.network(stage.model)
    if stage.from_outside and stage.train_on == "calibration":
        raise UserError("It calibrates the decoder of the earlier stages, so its `init` cannot name a file.")
    if stage.from_outside and stage.from_outside.key != "init" and not takes_gradient_steps(stage.model):
        raise UserError(
            f"`init` names a network's weights, and the model '{stage.model.name}' is no network."
        )
    if stage.init and stage.start and stage.start.new_head:
        raise UserError(f"{stage.start.key}.new_head is for a decoder or a file, and not an earlier stage.")
    if stage.init and stage.model.name != earlier[stage.init].model.name:
        raise UserError(f"It starts from the weights of stage '{stage.init}', so it needs the same model.")


def _check_input(spec: Spec, needs: Needs, preprocess: tuple[Spec, ...]) -> None:
    steps = [(step, prototype(step)) for step in preprocess]
    for step, plugin in steps:
        if needs.signal and plugin.makes_features:
            _refuse(spec, f"needs signals, and {step.key} turns them into feature vectors")
    if needs.alignment and not (steps and isinstance(steps[-1][1], Aligner)):
        _refuse(spec, "needs an alignment as the last step of `preprocess`")
    elif needs.alignment and not steps[-1][1].one_matrix:
        _refuse(spec, f"needs an alignment by one matrix, such as riemannian, not {steps[-1][0].name}")


def _check_members(spec: Spec, needs: Needs, model: Spec) -> None:
    option = options_of(resolve("models", model.name)).get("members")
    members = model.options.get("members", option.default if option else 1)
    if isinstance(members, int) and members < needs.members:
        fix = "set model.members" if option else f"the model '{model.name}' has no `members`"
        _refuse(spec, f"needs an ensemble of {needs.members} members or more: {fix}")


def _check_teacher(spec: Spec, stage: Stage, teacher: Stage | None, name: str) -> None:
    if teacher is None:
        _refuse(spec, f"needs an earlier stage named '{name}' as its teacher", always=True)
    elif teacher.preprocess[: len(stage.preprocess)] != stage.preprocess:
        _refuse(spec, f"needs the `preprocess` of stage '{name}' to begin with this stage's", always=True)


def _check_domains(stage: Stage, built: list[tuple[Spec, Any]]) -> None:
    needs = sampling_needs(plugin.needs for spec, plugin in built if not spec.optional)
    stage.batch.domains_per_batch(needs, available=max(needs.domains, stage.batch.domains or 0))
    if stage.update is None or not prototype(stage.update).splits_domains:
        return
    for spec, plugin in built:
        if spec.group == "losses" and plugin.needs.domains > 1:
            _refuse(spec, f"compares domains, and the update '{stage.update.name}' sees one at a time", True)
        if getattr(plugin, "appends", False):
            _refuse(
                spec, f"adds trials of no domain, and the update '{stage.update.name}' splits by domain", True
            )


def _refuse(spec: Spec, reason: str, always: bool = False) -> None:
    """An optional plugin steps aside later, in training, unless the conflict holds `always`."""
    if spec.optional and not always:
        return
    if spec.group == "models":
        raise UserError(f"The model '{spec.name}' {reason}. Choose another, such as --model.name=mlp.")
    raise UserError(f"{spec.key} {reason}. Change that, or remove it with --{spec.key}=false.")

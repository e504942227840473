"""Turn the sections of a config that describe a method into a checked `Method`."""

from copy import deepcopy
from dataclasses import replace
from typing import Literal

from pydantic import PositiveFloat

from eegdg.config.load import defaults, load_config
from eegdg.config.merge import Config, of_stage
from eegdg.core.errors import UserError, unknown
from eegdg.core.options import convert
from eegdg.core.registry import Spec
from eegdg.training import sections
from eegdg.training.batching import Batching
from eegdg.training.compatibility import check_method, needs_network, takes_gradient_steps
from eegdg.training.domains import Domains
from eegdg.training.keep_weights import SELECTIONS
from eegdg.training.method import Bagging, Method, Stage, serves_fitted_models
from eegdg.training.optimizers import OPTIMIZERS, SCHEDULES, TorchOptimizer, TorchScheduler
from eegdg.training.trainer import check_trainer


def make_method(config: Config, stages: list[Stage] | None = None) -> Method:
    stages = stages or make_stages(config)
    if any(takes_gradient_steps(stage.model) for stage in stages):
        stages = [stage if takes_gradient_steps(stage.model) else _without_steps(stage) for stage in stages]
    method = Method(
        tuple(stages),
        sections.settings(Bagging, config["bagging"], "bagging"),
        sections.plugins(config, "adapt"),
        convert(str, config["metric"], "metric"),
    )
    for key in ("accelerator", "devices", "num_nodes"):
        if len({repr(stage.trainer.get(key)) for stage in method.stages}) > 1:
            raise UserError(f"Stages cannot differ in trainer.{key}. Set it for the run.")
    check_method(method)
    return method


def make_stages(config: Config) -> list[Stage]:
    stages = [_stage(name, of_stage(config, name, defaults()), own) for name, own in config["stages"].items()]
    return stages or [_stage("train", config, {})]


def network_for_task(config: Config, stages: list[Stage]) -> Config | None:
    """The config with the default network, if a method that trains one is stacked on a task's model."""
    if not config["task"] or any(takes_gradient_steps(stage.model) for stage in stages):
        return None
    specs = [*(spec for stage in stages for spec in stage.plugins), *sections.plugins(config, "adapt")]
    if not any(needs_network(spec) for spec in specs if not spec.optional):
        return None
    task = load_config([f"tasks/{config['task']}"])
    if config["model"]["name"] != task["model"]["name"]:
        return None
    kept = {name: own for name, own in config["stages"].items() if own != task["stages"].get(name)}
    return {**config, "model": deepcopy(defaults()["model"]), "stages": kept}


def _stage(name: str, config: Config, own: Config) -> Stage:
    init, earlier = own.get("init"), list(config["stages"])
    if init is not None and init not in earlier[: earlier.index(name)]:
        raise unknown(f"earlier stage in stages.{name}.init:", init, earlier[: earlier.index(name)])
    optimizer = sections.open_choice(OPTIMIZERS, "optimizers", config["optimizer"], "optimizer")
    optimizer = TorchOptimizer.checked(optimizer) if isinstance(optimizer, Spec) else optimizer
    scheduler = sections.open_choice(SCHEDULES, "schedulers", config["scheduler"], "scheduler")
    return Stage(
        name=name,
        preprocess=sections.plugins(config, "preprocess"),
        model=sections.plugin("models", config["model"], "model"),
        transforms=sections.plugins(config, "transforms"),
        losses=sections.plugins(config, "losses"),
        update=sections.plugin("updates", config["update"], "update") if config["update"] else None,
        domains=sections.settings(Domains, config["domains"], "domains"),
        batch=sections.settings(Batching, config["batch"], "batch"),
        optimizer=optimizer,
        scheduler=TorchScheduler.checked(scheduler, optimizer) if isinstance(scheduler, Spec) else scheduler,
        selection=sections.choice(SELECTIONS, config["selection"], "selection"),
        trainer=check_trainer(config["trainer"]),
        class_weights=convert(
            Literal["balanced"] | dict[str, PositiveFloat] | None,
            config["class_weights"] or None,
            "class_weights",
        ),
        metrics=sections.metrics(config),
        init=init,
        vote=convert(bool, own.get("vote", False), f"stages.{name}.vote"),
        train_on=convert(
            Literal["train", "calibration"], own.get("train_on", "train"), f"stages.{name}.train_on"
        ),
    )


def _without_steps(stage: Stage) -> Stage:
    """Models such as CSP take no gradient steps, so their stage ignores loss terms and most transforms."""
    return replace(
        stage, transforms=tuple(filter(serves_fitted_models, stage.transforms)), losses=(), update=None
    )

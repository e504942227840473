"""Everything that can be known, and refused, before any data loads."""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from eegdg.config.load import defaults, load_config
from eegdg.config.merge import PROCESSING, Config, of_stage, spelling
from eegdg.core.errors import UserError, unknown
from eegdg.core.needs import Access
from eegdg.core.options import convert, options_of, prototype
from eegdg.core.registry import Spec, resolve
from eegdg.core.trials import Trials
from eegdg.data.datamodule import DataModule
from eegdg.data.task_hints import without_expected
from eegdg.experiment import sections
from eegdg.training import access
from eegdg.training.batching import Batching
from eegdg.training.compatibility import check_final, check_method, needs_network, takes_gradient_steps
from eegdg.training.domains import Domains
from eegdg.training.keep_weights import SELECTIONS
from eegdg.training.method import Bagging, Method, Stage, serves_fitted_models
from eegdg.training.optimizers import OPTIMIZERS, SCHEDULES, TorchOptimizer, TorchScheduler
from eegdg.training.trainer import check_trainer


@dataclass(frozen=True)
class Published:
    """The config section `published`: a paper's figure, and what it saw of the test data."""

    accuracy: Annotated[float, Field(ge=0, le=1)] | None = None
    access: str | None = None
    note: str | None = None


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A checked config. `cap` is `protocol.access`, and `memory` is in gigabytes."""

    config: Config
    data: Spec
    protocol: Spec
    cap: Access
    method: Method
    seeds: tuple[int, ...]
    final: bool
    published: Published | None
    jobs: int
    threads: int
    memory: float | None
    notes: tuple[str, ...] = ()

    @property
    def dataset(self) -> DataModule:
        return prototype(self.data)

    @property
    def specs(self) -> list[Spec]:
        """Every plugin that it names."""
        staged = [spec for s in self.method.stages for spec in (*s.preprocess, s.model, *s.plugins)]
        rules = [rule for stage in self.method.stages for rule in (stage.optimizer, stage.scheduler)]
        named = [rule.spec for rule in rules if isinstance(rule, TorchOptimizer | TorchScheduler)]
        return [self.data, self.protocol, *staged, *named, *self.method.adapters]


def make_plan(config: Config) -> Plan:
    convert(Literal["p300", "ssvep", "diagnosis"] | None, config["task"], "task")
    stages, notes = _stages(config), []
    if network := _network_for_task(config, stages):
        notes.append(
            f"The model is {network['model']['name']}, since the method trains a network and the model of "
            f"tasks/{config['task']} is none."
        )
        config, stages = network, _stages(network)
    protocol = dict(config["protocol"])
    cap = protocol.pop(spelling("access", protocol), None) or "transductive"
    plan = Plan(
        config=config,
        data=_dataset(config),
        protocol=sections.plugin("protocols", protocol, "protocol"),
        cap=convert(Access, cap, "protocol.access"),
        method=make_method(config, stages),
        seeds=_seeds(config["seeds"]),
        final=convert(bool, config["final"], "final"),
        published=config["published"] and sections.settings(Published, config["published"], "published"),
        jobs=convert(PositiveInt, config["jobs"], "jobs"),
        threads=convert(PositiveInt, config["threads"], "threads"),
        memory=convert(NonNegativeFloat | None, config["memory"], "memory"),
        notes=tuple(notes),
    )
    data_module(config, plan.data)
    levels = access.planned(plan.method, access.by_protocol(prototype(plan.protocol).shares))
    # Whether an optional preprocessor stays is known only with the data.
    undecided = {spec.key for spec in plan.method.stages[-1].preprocess if spec.optional}
    access.check_cap({key: level for key, level in levels.items() if key not in undecided}, plan.cap)
    if plan.final:
        check_final(plan.method)
    return plan


def make_method(config: Config, stages: list[Stage] | None = None) -> Method:
    stages = stages or _stages(config)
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


def data_module(config: Config, spec: Spec | None = None) -> Any:
    """`spec` is the config's `data`, if that has been checked already."""
    module = prototype(spec or _dataset(config))
    module.cache = convert(str | None, config["cache"], "cache")
    if "task" not in vars(module) and getattr(module, "task", None) is None:  # a plugin may use that name
        module.task = config.get("task")
    return module


def load_trials(config: Config, spec: Spec | None = None) -> Trials:
    trials = data_module(config, spec).load()
    if not isinstance(trials, Trials):
        raise UserError(f"`load` of the dataset '{config['data']['name']}' must return eegdg.Trials.")
    # Always a new object: a plugin may hand back one that it has changed, with its digest remembered.
    title = str(config["data"].get("title") or trials.title)
    return replace(trials, title=title, warnings=without_expected(trials.warnings, config))


def _dataset(config: Config) -> Spec:
    """Any dataset may have a title. One that brings finished trials has no use for a task's processing."""
    section = config["data"]
    taken = options_of(kind) if callable(kind := resolve("datasets", section["name"])) else {}
    unused = {"title", *(PROCESSING if config.get("task") and "band" not in taken else ())} - set(taken)
    return sections.plugin(
        "datasets", {key: value for key, value in section.items() if key not in unused}, "data"
    )


def _stages(config: Config) -> list[Stage]:
    stages = [_stage(name, of_stage(config, name, defaults()), own) for name, own in config["stages"].items()]
    return stages or [_stage("train", config, {})]


def _network_for_task(config: Config, stages: list[Stage]) -> Config | None:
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


def _seeds(value: Any) -> tuple[int, ...]:
    listed = value.split(",") if isinstance(value, str) else value if isinstance(value, list) else [value]
    seeds = convert(tuple[Annotated[int, Field(ge=0, lt=2**63)], ...], listed, "seeds")
    if not seeds or len(set(seeds)) < len(seeds):
        raise UserError(f"seeds must list one or more different numbers, such as [0, 1, 2], not {value!r}.")
    return seeds

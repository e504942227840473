"""Turn the sections of a config that describe a method into a checked `Method`."""

from copy import deepcopy
from dataclasses import replace
from itertools import takewhile
from typing import Literal

from pydantic import PositiveFloat

from eegdg.config.load import defaults, load_config
from eegdg.config.merge import Config, of_stage
from eegdg.config.options import convert, options_of, prototype, with_defaults
from eegdg.config.registry import Spec, resolve
from eegdg.config.tasks import PREFIX
from eegdg.core.errors import UserError, unknown
from eegdg.core.preprocessor import Aligner
from eegdg.method import sections
from eegdg.method.calibration_stage import refuse_ignored_keys
from eegdg.method.compatibility import check_method, needs_network, takes_gradient_steps
from eegdg.method.method import Bagging, Method, Stage, serves_fitted_models, voters
from eegdg.method.settings.batch import Batching
from eegdg.method.settings.domains import Domains
from eegdg.method.settings.groups import check_parts, parse_groups
from eegdg.method.settings.init import Init
from eegdg.method.settings.optimizers import OPTIMIZERS, TorchOptimizer
from eegdg.method.settings.schedulers import SCHEDULES, TorchScheduler
from eegdg.method.settings.selection import SELECTIONS
from eegdg.method.settings.trainer import check_trainer


def make_method(config: Config, stages: list[Stage] | None = None) -> Method:
    """Return the checked method of a config. `stages` are its own, if they have been made already."""
    stages = stages or make_stages(config)
    if any(takes_gradient_steps(stage.model) for stage in stages):
        stages = [stage if takes_gradient_steps(stage.model) else _without_steps(stage) for stage in stages]
    method = Method(
        tuple(stages),
        sections.settings(Bagging, config["bagging"], "bagging"),
        sections.plugins(config, "adapt"),
        convert(str, config["metric"], "metric"),
        cleans(config),
    )
    for key in ("accelerator", "devices", "num_nodes"):
        if len({repr(stage.trainer.get(key)) for stage in method.stages}) > 1:
            raise UserError(f"Stages cannot differ in trainer.{key}. Set it for the run.")
    parts = ["model", *(spec.key for stage in stages for spec in stage.plugins)]
    check_parts([name for stage in stages for name in stage.groups], dict.fromkeys(parts))
    check_method(method)
    for stage in method.personal_stages:
        refuse_ignored_keys(stage, config["stages"][stage.name])
    return method


def cleans(config: Config) -> bool:
    """Return whether `data.clean` is on."""
    return bool(convert(Literal["auto"] | bool, config["data"].get("clean", "auto"), "data.clean"))


def make_stages(config: Config) -> list[Stage]:
    """Return a config's stages in order. A config that lists none has one, named `train`."""
    stages = [_stage(name, of_stage(config, name, defaults()), own) for name, own in config["stages"].items()]
    stages = stages or [_stage("train", config, {})]
    init = Init.parse(config["init"], "init", _modules(config))
    return _starting_from(init, stages, config) if init else stages


def _starting_from(init: Init, stages: list[Stage], config: Config) -> list[Stage]:
    """Give the run's `init` to the first stage of each chain of stages that ends in the decoder.

    A teacher's stage may have other input, so it starts afresh.
    """
    by_name, first = {stage.name: stage for stage in stages}, set()
    for stage in voters(stages):
        while stage.init:
            stage = by_name[stage.init]
        if stage.start is None and config["stages"].get(stage.name, {}).get("init") is not False:
            first.add(stage.name)
    if not any(takes_gradient_steps(by_name[name].model) for name in first):
        raise UserError(
            f"init has no network to start: the model '{stages[-1].model.name}' takes no gradient steps, or "
            "its stage has an `init` of its own. Choose a network, such as with --config methods/recommended."
        )
    return [replace(stage, start=init) if stage.name in first else stage for stage in stages]


def network_for_task(config: Config, stages: list[Stage]) -> Config | None:
    """Return the config with the default network, if a method that needs one is stacked on a task.

    That applies only while the model is the task's own, and that model takes no gradient steps.
    """
    if not config["task"] or any(takes_gradient_steps(stage.model) for stage in stages):
        return None
    specs = [*(spec for stage in stages for spec in stage.plugins), *sections.plugins(config, "adapt")]
    if not any(needs_network(spec) for spec in specs if not spec.optional):
        return None
    task = load_config([PREFIX + config["task"]])
    if config["model"]["name"] != task["model"]["name"]:
        return None
    kept = {name: own for name, own in config["stages"].items() if own != task["stages"].get(name)}
    name = config["method_name"].removeprefix(f"{task['method_name']} + ")
    return {**config, "method_name": name, "model": deepcopy(defaults()["model"]), "stages": kept}


def with_models_alignment(config: Config, stages: list[Stage]) -> Config:
    """Return the config with the options that the last model asks of an alignment, where it has none.

    Weights from a decoder need their input aligned as it was in that decoder.
    """
    wanted = getattr(resolve("models", stages[-1].model.name), "alignment", {})
    theirs: dict[str, Config] = {}
    for stage in stages:
        if stage.from_decoder:
            theirs |= {spec.name: with_defaults(spec) for spec in stage.from_decoder.decoder.pipeline.specs}
    steps = dict(config["preprocess"])
    for spec in sections.plugins(config, "preprocess"):
        if not isinstance(prototype(spec), Aligner):
            continue
        key = spec.key.removeprefix("preprocess.")
        unset = set(options_of(resolve(spec.group, spec.name))) - set(spec.options)
        values = theirs.get(spec.name, wanted)
        steps[key] = steps[key] | {option: values[option] for option in wanted if option in unset}
    return {**config, "preprocess": steps}


def has_tasks_class_weights(config: Config) -> bool:
    """Return whether `class_weights` is set, and is the default of the config's task."""
    if not (config["class_weights"] and config["task"]):
        return False
    return config["class_weights"] == load_config([PREFIX + config["task"]])["class_weights"]


def _stage(name: str, config: Config, own: Config) -> Stage:
    """Return one stage. `config` has the stage's overrides laid on it, and `own` holds them alone."""
    earlier = list(takewhile(lambda other: other != name, config["stages"]))
    start = Init.parse(own.get("init"), f"stages.{name}.init", _modules(config))
    is_path = start and ("/" in start.source or start.folder.exists() or start.is_outside)
    if start and start.source not in earlier and not is_path:
        raise unknown(f"earlier stage in stages.{name}.init:", start.source, earlier)
    options = dict(config["optimizer"])
    groups = options.pop("groups", None)
    optimizer = sections.open_choice(OPTIMIZERS, "optimizers", options, "optimizer")
    if isinstance(optimizer, Spec):
        optimizer = TorchOptimizer.checked(optimizer)
    scheduler = sections.open_choice(SCHEDULES, "schedulers", config["scheduler"], "scheduler")
    if isinstance(scheduler, Spec):
        scheduler = TorchScheduler.checked(scheduler, optimizer)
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
        groups=parse_groups(groups, optimizer),
        scheduler=scheduler,
        selection=sections.choice(SELECTIONS, config["selection"], "selection"),
        trainer=check_trainer(config["trainer"]),
        class_weights=convert(
            Literal["balanced"] | dict[str, PositiveFloat] | None,
            config["class_weights"] or None,
            "class_weights",
        ),
        class_weights_optional=has_tasks_class_weights(config),
        metrics=sections.metrics(config),
        init=start.source if start and start.source in earlier else None,
        start=start,
        vote=convert(bool, own.get("vote", False), f"stages.{name}.vote"),
        train_on=convert(
            Literal["train", "all", "calibration"], own.get("train_on", "train"), f"stages.{name}.train_on"
        ),
    )


def _modules(config: Config) -> tuple[str, ...]:
    """Return the modules of the config's own plugins, which the decoder of `init` may import too."""
    parts = [config["model"], *(section for section in config["preprocess"].values() if section)]
    names = [*(section.get("name", "") for section in parts), *config["preprocess"]]
    return tuple(name.partition(":")[0] for name in names if ":" in name)


def _without_steps(stage: Stage) -> Stage:
    """Models such as CSP take no gradient steps, so their stage ignores loss terms and most transforms."""
    return replace(
        stage, transforms=tuple(filter(serves_fitted_models, stage.transforms)), losses=(), update=None
    )

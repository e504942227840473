"""Everything that can be known, and refused, before any data loads."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat, PositiveInt

from eegdg.config.merge import PROCESSING, Config, spelling
from eegdg.config.options import convert, options_of, prototype
from eegdg.config.registry import Spec, resolve
from eegdg.config.tasks import PREFIX, task_named
from eegdg.core.errors import UserError
from eegdg.core.needs import Access
from eegdg.core.notices import NOTES, Notice, Notices, collected, warn
from eegdg.core.targets.value import Value
from eegdg.core.trials import Trials
from eegdg.datasets.datamodule import DataModule
from eegdg.decoder.neighbours import with_neighbours
from eegdg.method import access, sections
from eegdg.method.compatibility import check_final, takes_gradient_steps
from eegdg.method.for_target import for_target
from eegdg.method.from_config import make_method, make_stages, network_for_task, with_models_alignment
from eegdg.method.init.adopt import with_decoders_design
from eegdg.method.init.expected_input import with_expected_input
from eegdg.method.method import Method, Stage
from eegdg.method.settings.optimizers import TorchOptimizer
from eegdg.method.settings.schedulers import TorchScheduler
from eegdg.run.pinning import pinned
from eegdg.run.task_hints import with_task_hints

#: Within `loading_once`: the trials of each section `data`, with the notices that loading them raised.
_LOADED: ContextVar[dict[str, tuple[Trials, Notices]]] = ContextVar("loaded")


@dataclass(frozen=True)
class Published:
    """The config section `published`: a paper's figure, and what it saw of the test data.

    accuracy: the published accuracy, from 0 to 1.
    access: how much of the test data the paper's method read: `none`, `causal` or `transductive`.
    note: a remark that is printed with the figure.
    """

    accuracy: Annotated[float, Field(ge=0, le=1)] | None = None
    access: str | None = None
    note: str | None = None


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A checked config. `cap` is `protocol.access`, `memory` is in GB, and `notes` say what was chosen.

    With `jobs: auto`, `jobs` is 1 and `uses_spare_cores` is true.
    """

    config: Config
    data: Spec
    protocol: Spec
    cap: Access
    method: Method
    seeds: tuple[int, ...]
    final: bool
    published: Published | None
    jobs: int
    uses_spare_cores: bool
    threads: int
    memory: float | None
    notes: tuple[Notice, ...] = ()

    @property
    def dataset(self) -> DataModule:
        return prototype(self.data)

    @property
    def method_name(self) -> str:
        """The method as results show it, such as `recommended + coral`."""
        return str(self.config["method_name"])

    @cached_property
    def pinned(self) -> Config:
        """The config with every option written out, as a run stores it."""
        return pinned(self.config)

    @property
    def specs(self) -> list[Spec]:
        """Every plugin that the plan names."""
        specs = [self.data, self.protocol]
        for stage in self.method.stages:
            specs += [*stage.preprocess, stage.model, *stage.plugins]
            for rule in (stage.optimizer, stage.scheduler):
                if isinstance(rule, TorchOptimizer | TorchScheduler):
                    specs.append(rule.spec)
        return [*specs, *self.method.adapters]


def make_plan(config: Config) -> Plan:
    """Check a config. Several plans may be tried for one run, so each keeps the notes on what it chose."""
    with collected() as raised:
        plan = _plan(config)
        _check(plan)
    for notice in raised:
        if notice.kind not in NOTES:
            warn(notice)
    return replace(plan, notes=tuple(notice for notice in raised if notice.kind in NOTES))


def _plan(config: Config) -> Plan:
    task_named(config["task"])
    config, stages = _with_design(config)
    # A task's own `balanced` is there for the networks that may be stacked on it.
    asked = config["class_weights"] and not (config["task"] and config["class_weights"] == "balanced")
    if asked and not any(takes_gradient_steps(stage.model) for stage in stages):
        model = stages[-1].model.name
        warn(Notice("left_out", f"class_weights is not applied, since the model '{model}' is no network."))
    jobs = convert(PositiveInt | Literal["auto"], config["jobs"], "jobs")
    protocol = dict(config["protocol"])
    cap = protocol.pop(spelling("access", protocol), None) or "transductive"
    return Plan(
        config=config,
        data=_dataset(config),
        protocol=sections.plugin("protocols", protocol, "protocol"),
        cap=convert(Access, cap, "protocol.access"),
        method=make_method(config, stages),
        seeds=seeds_of(config["seeds"]),
        final=convert(bool, config["final"], "final"),
        published=config["published"] and sections.settings(Published, config["published"], "published"),
        jobs=1 if jobs == "auto" else jobs,
        uses_spare_cores=jobs == "auto",
        threads=convert(PositiveInt, config["threads"], "threads"),
        memory=convert(NonNegativeFloat | None, config["memory"], "memory"),
    )


def _with_design(config: Config) -> tuple[Config, list[Stage]]:
    """Settle the model and its alignment where the config leaves them open, and make the stages."""
    stages = make_stages(config)
    if network := network_for_task(config, stages):
        text = (
            f"The model is {network['model']['name']}, since the method trains a neural network and the "
            f"default model of {PREFIX}{config['task']} is not one."
        )
        warn(Notice("chosen", text))
        config, stages = network, make_stages(network)
    adopted = with_decoders_design(config, stages)
    if adopted != config:
        config, stages = adopted, make_stages(adopted)
    expected = with_expected_input(config, stages)
    if expected != config:
        config, stages = expected, make_stages(expected)
    aligned = with_models_alignment(config, stages)
    if aligned != config:
        config, stages = aligned, make_stages(aligned)
    return config, stages


def _check(plan: Plan) -> None:
    """Refuse what does not fit together: the data's options, a value, the cap on access, a final decoder."""
    data_module(plan.config, plan.data)
    target = plan.data.options.get("target")
    if target and plan.method.headline in Value.metrics:
        with collected():  # what steps aside is said once the data has loaded
            for_target(plan.method, Value(str(target)))
    levels = access.planned(plan.method, access.by_protocol(prototype(plan.protocol).shares))
    # Whether an optional preprocessor stays is known only with the data.
    undecided = {spec.key for spec in plan.method.stages[-1].preprocess if spec.optional}
    access.check_cap({key: level for key, level in levels.items() if key not in undecided}, plan.cap)
    if plan.final:
        check_final(plan.method)


def data_module(config: Config, spec: Spec | None = None) -> Any:
    """Return the config's dataset. `spec` is its section `data`, if that has been checked already."""
    module = prototype(spec or _dataset(config))
    module.cache = convert(str | None, config["cache"], "cache")
    if "task" not in vars(module) and getattr(module, "task", None) is None:  # a plugin may use that name
        module.task = config.get("task")
    module._task = task_named(config.get("task"))
    return module


@contextmanager
def loading_once() -> Iterator[None]:
    """Let the configs that have the same data and task share one copy of the trials during the block."""
    token = _LOADED.set(_LOADED.get({}))
    try:
        yield
    finally:
        _LOADED.reset(token)


def load_trials(config: Config, spec: Spec | None = None) -> Trials:
    """Load the config's dataset, and add the hints at a task to its warnings."""
    loaded, key = _LOADED.get({}), repr([config["data"], config.get("task")])
    if key not in loaded:
        with collected() as raised:
            loaded[key] = _load(config, spec), raised
    trials, raised = loaded[key]
    for notice in raised:
        warn(notice)
    return trials


def _load(config: Config, spec: Spec | None) -> Trials:
    trials = data_module(config, spec).load()
    if not isinstance(trials, Trials):
        raise UserError(f"`load` of the dataset '{config['data']['name']}' must return eegdg.Trials.")
    # Always a new object: a plugin may hand back one that it has changed, with its digest remembered.
    title = str(config["data"].get("title") or trials.title)
    if "neighbours" not in (spec or _dataset(config)).options:  # a dataset may have an option of that name
        trials = with_neighbours(trials, config["data"].get("neighbours"))
    return with_task_hints(replace(trials, title=title), config)


def _dataset(config: Config) -> Spec:
    """Any dataset may have a title, a positive class and cleaning. Finished trials need no processing."""
    section = config["data"]
    kind = resolve("datasets", section["name"])
    taken = options_of(kind) if callable(kind) else {}
    unused = {"title", "neighbours", "positive", "clean"}
    if config.get("task") and "band" not in taken:
        unused |= set(PROCESSING)
    unused -= set(taken)
    options = {key: value for key, value in section.items() if key not in unused}
    return sections.plugin("datasets", options, "data")


def seeds_of(value: Any) -> tuple[int, ...]:
    """Check the key `seeds`, which is a list, a number, or numbers with commas."""
    listed = value.split(",") if isinstance(value, str) else value
    if not isinstance(listed, list):
        listed = [listed]
    seeds = convert(tuple[Annotated[int, Field(ge=0, lt=2**63)], ...], listed, "seeds")
    if not seeds or len(set(seeds)) < len(seeds):
        raise UserError(f"seeds must list one or more different numbers, such as [0, 1, 2], not {value!r}.")
    return seeds

"""A method, as checked settings: its stages and what its decoder does at test time."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import Field, PositiveInt

from eegdg.config.options import prototype
from eegdg.config.registry import Spec, resolve
from eegdg.core.errors import UserError
from eegdg.core.needs import Needs
from eegdg.core.objective import Transform
from eegdg.method.settings.batch import Batching
from eegdg.method.settings.domains import Domains
from eegdg.method.settings.init import Init
from eegdg.method.settings.optimizers import Group, OptimizerSettings
from eegdg.method.settings.schedulers import SchedulerSettings
from eegdg.method.settings.selection import Average, Best, Last


@dataclass(frozen=True, kw_only=True)
class Stage:
    """One `Trainer.fit`.

    class_weights_optional: whether `class_weights` is the task's own default, which a value does without.
    groups: the config's `optimizer.groups`, by the name of a part.
    init: the earlier stage whose weights it starts from.
    start: the config's `init` for it, which names that stage, a decoder or weights from outside.
    train_on: `all` adds the subjects with no labels to the training trials.
    vote: whether its model joins the last stage's in the decoder.
    epochs: where to stop, if before `trainer["max_epochs"]`; schedules keep their full length.
    """

    name: str
    preprocess: tuple[Spec, ...]
    model: Spec
    transforms: tuple[Spec, ...]
    losses: tuple[Spec, ...]
    update: Spec | None
    domains: Domains
    batch: Batching
    optimizer: OptimizerSettings
    scheduler: SchedulerSettings
    selection: Best | Last | Average
    trainer: Mapping[str, Any]
    class_weights: Literal["balanced"] | Mapping[str, float] | None = None
    class_weights_optional: bool = False
    metrics: tuple[Spec, ...] = ()
    groups: Mapping[str, Group] = field(default_factory=dict)
    init: str | None = None
    start: Init | None = None
    train_on: Literal["train", "all", "calibration"] = "train"
    vote: bool = False
    epochs: int | None = None

    @property
    def from_decoder(self) -> Init | None:
        """`start`, if it names a decoder."""
        return None if self.init or self.from_outside else self.start

    @property
    def from_outside(self) -> Init | None:
        """`start`, if it names weights that were trained outside eegdg."""
        return self.start if self.start and not self.init and self.start.is_outside else None

    @property
    def plugins(self) -> tuple[Spec, ...]:
        """The plugins that act in training alone."""
        return (*self.transforms, *self.losses, *([self.update] if self.update else []))


@dataclass(frozen=True)
class Bagging:
    """The config section `bagging`: independent fits, each on a share of the training subjects.

    models: how many models are trained. The decoder averages their probabilities.
    fraction: the share of the training subjects that each model sees.
    """

    models: PositiveInt = 1
    fraction: Annotated[float, Field(gt=0, le=1)] = 1.0


@dataclass(frozen=True)
class Method:
    """A method's stages, in order, and how their models become a decoder."""

    stages: tuple[Stage, ...]
    bagging: Bagging = Bagging()
    adapters: tuple[Spec, ...] = ()
    #: The config key `metric`.
    headline: str = "auto"
    #: Whether `data.clean` is on. What cleaning learns, it learns in each fold.
    cleans: bool = False

    @property
    def inits(self) -> list[Init]:
        """The stages' `init` settings that name a decoder, and not an earlier stage."""
        return list({init.key: init for stage in self.stages if (init := stage.from_decoder)}.values())

    @property
    def outside(self) -> list[Init]:
        """The stages' `init` settings that name weights from outside."""
        return list({init.key: init for stage in self.stages if (init := stage.from_outside)}.values())

    @property
    def shared_stages(self) -> tuple[Stage, ...]:
        return tuple(stage for stage in self.stages if stage.train_on != "calibration")

    @property
    def personal_stages(self) -> tuple[Stage, ...]:
        return tuple(stage for stage in self.stages if stage.train_on == "calibration")


def voters(stages: Sequence[Stage]) -> list[Stage]:
    """Return the stages whose models make the decoder, latest first.

    A stage that votes is skipped if a later stage continues from its weights.
    """
    stages = [stage for stage in stages if stage.train_on != "calibration"] or stages
    continued = {stage.init for stage in stages}
    return [stages[-1], *(stage for stage in stages[-2::-1] if stage.vote and stage.name not in continued)]


def uses_target(stage: Stage) -> bool:
    """Whether a stage trains on the unlabelled test trials."""
    return any("target" in (spec.view, *prototype(spec).needs.views) for spec in stage.plugins)


def refuse_on_mps(needs: Mapping[str, Needs]) -> None:
    """Refuse the plugins that Apple's GPU cannot run. `needs` is by config key."""
    keys = [key for key, each in needs.items() if each.float64]
    if keys:
        raise UserError(
            f"Apple's GPU (mps) has no float64 and no eigh, which {' and '.join(keys)} cannot do without. "
            "Use --trainer.accelerator=cpu."
        )


def serves_fitted_models(spec: Spec) -> bool:
    """Whether a plugin has a meaning for a model that takes no gradient steps."""
    if spec.group != "transforms":
        return spec.name in ("cross_entropy", "squared_error")
    return getattr(resolve(spec.group, spec.name), "extend", None) not in (None, Transform.extend)


def sampling_needs(several: Iterable[Needs]) -> Needs:
    """Return what batches must be like to meet all of these needs."""
    needs = [Needs(), *several]
    return Needs(
        domains=max(each.domains for each in needs),
        trials_per_domain=max(each.trials_per_domain for each in needs),
        views=tuple(dict.fromkeys(view for each in needs for view in each.views)),
    )

"""A method, as checked settings: its stages and what its decoder does at test time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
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
from eegdg.method.settings.optimizers import OptimizerSettings
from eegdg.method.settings.schedulers import SchedulerSettings
from eegdg.method.settings.selection import Average, Best, Last


@dataclass(frozen=True, kw_only=True)
class Stage:
    """One `Trainer.fit`.

    init: the earlier stage whose weights it starts from.
    start: the config's `init` for it, which names that stage or a decoder.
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
    metrics: tuple[Spec, ...] = ()
    init: str | None = None
    start: Init | None = None
    train_on: Literal["train", "all", "calibration"] = "train"
    vote: bool = False
    epochs: int | None = None

    @property
    def from_decoder(self) -> Init | None:
        """`start`, if it names a decoder and not a stage."""
        return None if self.init else self.start

    @property
    def plugins(self) -> tuple[Spec, ...]:
        """The plugins that act in training alone."""
        return (*self.transforms, *self.losses, *([self.update] if self.update else []))


@dataclass(frozen=True)
class Bagging:
    """The config section `bagging`: independent fits, each on a share of the training subjects."""

    models: PositiveInt = 1
    fraction: Annotated[float, Field(gt=0, le=1)] = 1.0


@dataclass(frozen=True)
class Method:
    stages: tuple[Stage, ...]
    bagging: Bagging = Bagging()
    adapters: tuple[Spec, ...] = ()
    #: The config key `metric`.
    headline: str = "auto"

    @property
    def inits(self) -> list[Init]:
        """Those that name a decoder."""
        return list({init.key: init for stage in self.stages if (init := stage.from_decoder)}.values())

    @property
    def shared_stages(self) -> tuple[Stage, ...]:
        return tuple(stage for stage in self.stages if stage.train_on != "calibration")

    @property
    def personal_stages(self) -> tuple[Stage, ...]:
        return tuple(stage for stage in self.stages if stage.train_on == "calibration")


def voters(stages: Sequence[Stage]) -> list[Stage]:
    """The stages whose models make the decoder, latest first. One that is continued gives way."""
    continued = {stage.init for stage in stages}
    return [stages[-1], *(stage for stage in stages[-2::-1] if stage.vote and stage.name not in continued)]


def uses_target(stage: Stage) -> bool:
    """Whether a stage trains on the unlabelled test trials."""
    return any("target" in (spec.view, *prototype(spec).needs.views) for spec in stage.plugins)


def refuse_on_mps(needs: Mapping[str, Needs]) -> None:
    """`needs` is by config key."""
    if keys := [key for key, each in needs.items() if each.float64]:
        raise UserError(
            f"Apple's GPU (mps) has no float64 and no eigh, which {' and '.join(keys)} cannot do without. "
            "Use --trainer.accelerator=cpu."
        )


def serves_fitted_models(spec: Spec) -> bool:
    """Whether a plugin has a meaning for a model that takes no gradient steps."""
    extend = getattr(resolve(spec.group, spec.name), "extend", None) if spec.group == "transforms" else None
    return spec.name == "cross_entropy" or extend not in (None, Transform.extend)


def sampling_needs(plugins: list[Any]) -> Needs:
    """What batches must be like to satisfy all of `plugins`."""
    needs = [Needs(), *(plugin.needs for plugin in plugins)]
    return Needs(
        domains=max(each.domains for each in needs),
        trials_per_domain=max(each.trials_per_domain for each in needs),
        views=tuple(dict.fromkeys(view for each in needs for view in each.views)),
    )

"""The config section `optimizer`: the built-in optimisers, and any class of torch's kind."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from torch import nn
from torch.optim import Optimizer

from eegdg.config.registry import Spec, resolve
from eegdg.core.errors import UserError, unknown

Decay = Annotated[float, Field(ge=0, lt=1)]
#: The optimiser's settings that some weights have for themselves, such as `{"lr": 0.001}`.
Group = Mapping[str, Any]


@dataclass(frozen=True)
class SGD:
    """Stochastic gradient descent.

    lr: the learning rate, before the scheduler's factor.
    momentum: the share of the last step that carries over to the next.
    weight_decay: the strength of the L2 penalty on the weights.
    nesterov: use Nesterov's form of momentum.
    """

    lr: PositiveFloat = 0.01
    momentum: Decay = 0.9
    weight_decay: NonNegativeFloat = 0.01
    nesterov: bool = False

    def __post_init__(self) -> None:
        if self.nesterov and not self.momentum:
            raise UserError("optimizer.nesterov needs optimizer.momentum above 0.")

    def euclidean(self, weights: list[nn.Parameter]) -> Optimizer:
        return torch.optim.SGD(weights, **vars(self), foreach=True)

    def manifold(self, weights: list[nn.Parameter]) -> Optimizer:
        from geoopt.optim import RiemannianSGD

        return RiemannianSGD(weights, self.lr, momentum=self.momentum, nesterov=self.nesterov)


@dataclass(frozen=True)
class Adam:
    """Adam (Kingma and Ba, 2015).

    lr: the learning rate, before the scheduler's factor.
    betas: the decay of the running means of the gradient and of its square.
    weight_decay: the strength of the L2 penalty on the weights.
    """

    lr: PositiveFloat = 0.001
    betas: tuple[Decay, Decay] = (0.9, 0.999)
    weight_decay: NonNegativeFloat = 0.0

    def euclidean(self, weights: list[nn.Parameter]) -> Optimizer:
        return torch.optim.Adam(weights, **vars(self), foreach=True)

    def manifold(self, weights: list[nn.Parameter]) -> Optimizer:
        from geoopt.optim import RiemannianAdam

        return RiemannianAdam(weights, self.lr, betas=self.betas)


@dataclass(frozen=True)
class AdamW(Adam):
    """Adam with decoupled weight decay (Loshchilov and Hutter, 2019).

    weight_decay: each step shrinks the weights by this times the learning rate.
    decay_steps: an epoch of more batches than this has less decay in each step, in proportion. So more
        trials are not held back harder. With null, `weight_decay` holds whatever their number.
    """

    weight_decay: NonNegativeFloat = 0.01
    decay_steps: PositiveInt | None = None

    def euclidean(self, weights: list[nn.Parameter]) -> Optimizer:
        return torch.optim.AdamW(weights, self.lr, self.betas, weight_decay=self.weight_decay, foreach=True)


@dataclass(frozen=True)
class TorchOptimizer:
    """A class that a `module:Class` or an entry point names. `lr` is None until its default is known."""

    spec: Spec
    lr: Any = None

    @classmethod
    def checked(cls, spec: Spec) -> "TorchOptimizer":
        trial = trial_build(spec, Optimizer, lambda: cls(spec).euclidean([nn.Parameter(torch.zeros(2, 2))]))
        return cls(spec, trial.param_groups[0].get("lr"))

    def euclidean(self, weights: list[nn.Parameter]) -> Optimizer:
        rate = {} if self.lr is None else {"lr": self.lr}
        return resolve(self.spec.group, self.spec.name)(weights, **{**self.spec.options, **rate})

    def manifold(self, weights: list[nn.Parameter]) -> Optimizer:
        from geoopt.optim.mixin import OptimMixin

        optimizer = self.euclidean(weights)
        if not isinstance(optimizer, OptimMixin):
            raise UserError(
                f"The optimizer '{self.spec.name}' would take this model's weights off their manifold. "
                "Use sgd, adam, adamw or one of geoopt's."
            )
        return optimizer


OptimizerSettings = SGD | Adam | TorchOptimizer
OPTIMIZERS = {"sgd": SGD, "adam": Adam, "adamw": AdamW}


def for_epochs_of(steps: int, settings: OptimizerSettings) -> OptimizerSettings:
    """Return the settings with the weight decay that `decay_steps` gives an epoch of so many batches."""
    if not isinstance(settings, AdamW) or settings.decay_steps is None or steps <= settings.decay_steps:
        return settings
    return replace(settings, weight_decay=settings.weight_decay * settings.decay_steps / steps)


def on_manifold(weight: nn.Parameter) -> bool:
    return hasattr(weight, "manifold")


def make_optimizer(
    settings: OptimizerSettings,
    weights: Iterable[nn.Parameter],
    lr: float | None = None,
    factors: Mapping[nn.Parameter, float] | None = None,
    own: Mapping[nn.Parameter, Group] | None = None,
) -> Optimizer:
    """Build torch's optimiser for ordinary weights, and geoopt's, without decay, for those on a manifold.

    factors: on the rate of some weights, which then have groups of their own.
    own: the settings that `optimizer.groups` gives some weights. A factor multiplies a group's rate too.
    lr: takes the place of the settings' rate, and scales the groups' rates alike.
    """
    factors, own = factors or {}, own or {}
    groups: dict[tuple[bool, float, str], list[nn.Parameter]] = {}
    for weight in weights:
        if weight.requires_grad:
            key = (on_manifold(weight), factors.get(weight, 1.0), repr(own.get(weight)))
            groups.setdefault(key, []).append(weight)
    configured_lr = settings.lr
    if lr is not None:
        settings = replace(settings, lr=lr)
    # Ordinary weights come first, and the fastest among them first. A checkpoint relies on that order.
    keys = sorted(groups, key=lambda key: (key[0], -key[1]))
    optimizer: Optimizer
    if any(key[0] for key in keys):
        parts = []
        for key in keys:
            make = settings.manifold if key[0] else settings.euclidean
            parts.append(make(groups[key]))
        optimizer = Composite(parts)
    else:
        optimizer = settings.euclidean(groups[keys[0]] if keys else [])
        for key in keys[1:]:
            optimizer.add_param_group({"params": groups[key]})
    for (manifold, factor, _), group in zip(keys, optimizer.param_groups, strict=False):
        options = dict(own.get(group["params"][0], {}))
        if "lr" in options:
            group["share"] = options.pop("lr") / configured_lr
            factor *= group["share"]
        if manifold and not isinstance(settings, TorchOptimizer):
            options.pop("weight_decay", None)
        if isinstance(settings, Adam) and not manifold and all(map(_can_fuse, group["params"])):
            # Set here, as Lightning's mixed precision refuses to clip for an optimiser that was built fused.
            group |= {"fused": True, "foreach": False}
        group |= options
        if factor != 1:
            group |= {"lr": group["lr"] * factor, "factor": factor}
    return optimizer


def _can_fuse(weight: nn.Parameter) -> bool:
    """Return whether Adam can update a weight in one pass, in place of ten operations."""
    return weight.is_cpu and weight.dtype == torch.float32 and weight.is_contiguous()


class Composite(Optimizer):
    """Several optimisers of one parameter group each, which Lightning steps and saves as one."""

    def __init__(self, parts: Sequence[Optimizer]) -> None:
        super().__init__([part.param_groups[0] for part in parts], {})
        self._parts = parts

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = None if closure is None else closure()
        for part, group in zip(self._parts, self.param_groups, strict=True):
            # Loading a checkpoint replaces this object's groups and state, so hand them down each time.
            part.param_groups, part.state = [group], self.state
            part.step()
        return loss


def parameters_of(spec: Spec) -> Mapping[str, inspect.Parameter]:
    kind = resolve(spec.group, spec.name)
    return inspect.signature(kind).parameters if callable(kind) else {}


def trial_build(spec: Spec, base: type, make: Callable[[], Any]) -> Any:
    """Build an optimiser or scheduler on a dummy weight, so that wrong options show before data loads."""
    parameters = parameters_of(spec)
    if not any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        for name in set(spec.options) - set(parameters):
            raise unknown("key", f"{spec.key}.{name}", [f"{spec.key}.{each}" for each in [*parameters][1:]])
    try:
        made = make()
    except (TypeError, ValueError, RuntimeError) as error:
        raise UserError(
            f"The {spec.key} '{spec.name}' cannot be built from these options: {error}"
        ) from error
    if not isinstance(made, base):
        raise UserError(f"The {spec.key} '{spec.name}' must subclass torch's {base.__name__}.")
    return made

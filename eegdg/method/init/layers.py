"""Freeze a model's layers or slow them down, and say what became of each."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from torch import nn

from eegdg.core.context import Shape
from eegdg.core.errors import listed, unknown
from eegdg.core.model import Model
from eegdg.method.init.depth import depths
from eegdg.method.settings.init import Init

#: A plain or braindecode network lies under this name in its wrapper. A config may leave it out.
_WRAPPED = "network."
_NORMS = (nn.BatchNorm1d, nn.BatchNorm2d, nn.BatchNorm3d)


@dataclass(frozen=True)
class Rates:
    """The factor on the learning rate of some of a model's parameters, by name. 0 freezes one.

    statistics: the frozen running means of batch norms, which may have no weights.
    decays: whether the factors come from a `layer_decay`.
    """

    factors: Mapping[str, float] = field(default_factory=dict)
    statistics: tuple[str, ...] = ()
    decays: bool = False

    @classmethod
    def of(cls, init: Init, model: Model, shape: Shape, fates: Mapping[str, str], usual: float) -> "Rates":
        """Return the rates that `init` asks for. By default layers that are not new get the factor `usual`.

        `fates` says of each parameter whether it is `kept`, `mapped` or `new`.
        """
        names = [name for name, weight in model.named_parameters() if weight.requires_grad]
        if isinstance(init.rate, float):
            usual = init.rate
        depth = depths(model, shape) if init.layer_decay != 1 else dict.fromkeys(names, 0)
        factors = dict.fromkeys(names, 1.0)
        for name in names:
            if fates[name] != "new":
                factors[name] = usual * init.layer_decay ** depth[name]
        if isinstance(init.rate, Mapping):
            for layer in sorted(init.rate, key=len):  # a part of a layer overrides the whole
                factors |= dict.fromkeys(_within(layer, names, f"{init.key}.rate"), init.rate[layer])
        means = [f"{name}.running_mean" for name, layer in model.named_modules() if isinstance(layer, _NORMS)]
        means = [name for name in means if name in fates]
        freezable = [*dict(model.named_parameters()), *means]
        frozen = set()
        if init.freeze is True:
            frozen = {name for name in freezable if fates[name] == "kept"}
        elif init.freeze:
            for layer in init.freeze:
                frozen.update(_within(layer, freezable, f"{init.key}.freeze"))
        factors |= {name: 0 for name in names if name in frozen}
        changed = {name: factor for name, factor in factors.items() if factor != 1}
        return cls(changed, tuple(name for name in means if name in frozen), init.layer_decay != 1)

    def freeze(self, model: nn.Module, frozen: bool = True) -> None:
        for name, factor in self.factors.items():
            if not factor:
                model.get_parameter(name).requires_grad_(not frozen)

    def frozen_norms(self, model: nn.Module) -> list[nn.Module]:
        """Return the frozen normalisations. They keep their running statistics, and use them in training."""
        norms = []
        for prefix, module in model.named_modules():
            own = [f"{prefix}.{name}" for name, _ in module.named_parameters(recurse=False)]
            has_statistics = next(module.buffers(recurse=False), None) is not None
            is_frozen = bool(own) and all(self.factors.get(name) == 0 for name in own)
            if f"{prefix}.running_mean" in self.statistics or (prefix and has_statistics and is_frozen):
                norms.append(module)
        return norms


def account(model: nn.Module, fates: Mapping[str, str], rates: Rates, from_file: bool = False) -> list[str]:
    """Say what became of the model's layers, by the names that `freeze` and `rate` take."""
    names = [name for name, _ in model.named_parameters()]
    titles = {"kept": "Loaded" if from_file else "Kept", "mapped": "Mapped to the new channels", "new": "New"}
    groups = {title: [name for name in names if fates[name] == fate] for fate, title in titles.items()}
    for name, factor in rates.factors.items():
        title = f"At {factor:.3g} of the learning rate" if factor else "Frozen"
        groups.setdefault(title, []).append(name)
    sentences = []
    for title, chosen in groups.items():
        if len(chosen) == len(names):
            sentences.append(f"{title}: every layer.")
        elif chosen:
            layers = [layer.removeprefix(_WRAPPED) for layer in shortest(chosen, names)]
            sentences.append(f"{title}: {listed(layers, 24)}.")
    return sentences


def _within(layer: str, names: list[str], key: str) -> list[str]:
    """Return the names of a layer's parameters. The config key `key` has named the layer."""
    found = [name for name in names if f"{name}.".startswith((f"{layer}.", f"{_WRAPPED}{layer}."))]
    if not found:
        layers = dict.fromkeys(name.removeprefix(_WRAPPED).partition(".")[0] for name in names)
        raise unknown(f"layer in {key}", layer, layers)
    return found


def shortest(chosen: list[str], names: list[str]) -> Iterable[str]:
    """Return the shortest prefixes that cover `chosen` and nothing else."""
    others = [f"{name}." for name in set(names) - set(chosen)]

    def prefix(name: str) -> str:
        parts = name.split(".")
        starts = (".".join(parts[:count]) for count in range(1, len(parts) + 1))
        return next(start for start in starts if not any(other.startswith(f"{start}.") for other in others))

    return dict.fromkeys(map(prefix, chosen))

"""Freeze a model's layers or slow them down, and say what became of each."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from torch import nn

from eegdg.core.errors import unknown
from eegdg.method.settings.init import Init


@dataclass(frozen=True)
class Rates:
    """The factor on the learning rate of some of a model's parameters, by name. 0 freezes one."""

    factors: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, init: Init, model: nn.Module, fates: Mapping[str, str], usual: float) -> "Rates":
        """`usual` is the factor of what is not new, unless `init` gives one for all."""
        names = [name for name, weight in model.named_parameters() if weight.requires_grad]
        usual = init.rate if isinstance(init.rate, float) else usual
        factors = {name: 1.0 if fates[name] == "new" else usual for name in names}
        by_layer = init.rate if isinstance(init.rate, Mapping) else {}
        for layer in sorted(by_layer, key=len):
            factors |= dict.fromkeys(_within(layer, names, f"{init.key}.rate"), by_layer[layer])
        if init.freeze is True:
            factors |= {name: 0 for name in names if fates[name] == "kept"}
        for layer in init.freeze if isinstance(init.freeze, tuple) else ():
            factors |= dict.fromkeys(_within(layer, names, f"{init.key}.freeze"), 0)
        return cls({name: factor for name, factor in factors.items() if factor != 1})

    def freeze(self, model: nn.Module, frozen: bool = True) -> None:
        for name, factor in self.factors.items():
            if not factor:
                model.get_parameter(name).requires_grad_(not frozen)

    def hold_statistics(self, model: nn.Module) -> None:
        """A frozen normalisation keeps its running statistics too, and uses them."""
        for prefix, module in model.named_modules():
            own = [f"{prefix}.{name}" for name, _ in module.named_parameters(recurse=False)]
            if (
                prefix
                and own
                and any(True for _ in module.buffers(False))
                and all(self.factors.get(name) == 0 for name in own)
            ):
                module.eval()


def account(model: nn.Module, fates: Mapping[str, str], rates: Rates) -> list[str]:
    """Sentences on the model's layers, by the names that `freeze` and `rate` take."""
    names = [name for name, _ in model.named_parameters()]
    titles = {"kept": "Kept", "mapped": "Mapped to the new channels", "new": "New"}
    groups = {title: [name for name in names if fates[name] == fate] for fate, title in titles.items()}
    for name, factor in rates.factors.items():
        groups.setdefault(f"At {factor:g} of the learning rate" if factor else "Frozen", []).append(name)
    return [
        f"{title}: {'every layer' if len(chosen) == len(names) else ', '.join(_shortest(chosen, names))}."
        for title, chosen in groups.items()
        if chosen
    ]


def _within(layer: str, names: list[str], key: str) -> list[str]:
    if not (found := [name for name in names if f"{name}.".startswith(f"{layer}.")]):
        raise unknown(f"layer in {key}", layer, dict.fromkeys(name.partition(".")[0] for name in names))
    return found


def _shortest(chosen: list[str], names: list[str]) -> Iterable[str]:
    """The shortest prefixes that cover `chosen` and nothing else."""
    others = [f"{name}." for name in names if name not in chosen]

    def prefix(name: str) -> str:
        parts = name.split(".")
        starts = (".".join(parts[:count]) for count in range(1, len(parts) + 1))
        return next(start for start in starts if not any(other.startswith(f"{start}.") for other in others))

    return dict.fromkeys(map(prefix, chosen))

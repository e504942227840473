"""What `init` says, and the decoder or the weights that it names."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, PositiveFloat
from torch import Tensor

from eegdg.config.options import convert
from eegdg.config.registry import Spec
from eegdg.core.errors import UserError, unknown
from eegdg.core.model import FittedModel, Model
from eegdg.decoder.decoder import Decoder
from eegdg.decoder.storage import files
from eegdg.method.settings import weight_files

#: The usual factor on the learning rate of loaded layers, and that for a decoder of another cap or task.
RATE, RATE_IF_CHANGED = 0.01, 0.1
_KEYS = ("from", "freeze", "rate", "layer_decay", "new_head", "allow")


@dataclass(frozen=True)
class Init:
    """The config key `init`: the weights that a stage starts from, and how fast they may change.

    key: where the config says it.
    source: a decoder's or run's folder, a file of weights, `hf:OWNER/REPO`, or an earlier stage's name.
    freeze: layers that are not trained; True is all that are kept.
    rate: a factor on the learning rate, of all layers that are not new, or by layer. None is `auto`.
    layer_decay: a further factor for each layer that lies between a layer and the output.
    new_head: whether the last layer starts afresh even where it fits.
    allow: the modules that the decoder's `module:Class` plugins may import.
    """

    key: str
    source: str
    freeze: bool | tuple[str, ...] = False
    rate: float | Mapping[str, float] | None = None
    layer_decay: float = 1.0
    new_head: bool = False
    allow: tuple[str, ...] = field(default=(), compare=False)

    @classmethod
    def parse(cls, value: Any, key: str, allow: tuple[str, ...] = ()) -> "Init | None":
        given = dict(value) if isinstance(value, Mapping) else {"from": value}
        for name in set(given) - set(_KEYS):
            raise unknown("key", f"{key}.{name}", [f"{key}.{each}" for each in _KEYS])
        if given.get("from", True) is True:
            raise UserError(
                f"{key} must name a decoder or weights, as in --{key}=runs/big/decoder, "
                f"--{key}=weights.safetensors or --{key}=hf:OWNER/REPO."
            )
        if not given["from"]:
            return None
        freeze, modules = _listed(given.get("freeze") or False), _listed(given.get("allow") or [])
        decay = given.get("layer_decay")
        rate = None if given.get("rate") == "auto" else given.get("rate")
        return cls(
            key,
            convert(str, given["from"], key),
            convert(bool | tuple[str, ...], freeze, f"{key}.freeze"),
            convert(PositiveFloat | dict[str, PositiveFloat] | None, rate, f"{key}.rate"),
            convert(Annotated[float, Field(gt=0, le=1)], 1 if decay is None else decay, f"{key}.layer_decay"),
            convert(bool, given.get("new_head", False), f"{key}.new_head"),
            (*allow, *convert(tuple[str, ...], modules, f"{key}.allow")),
        )

    @cached_property
    def is_outside(self) -> bool:
        """Whether the source is a file or a repository of weights, and not a decoder."""
        return weight_files.is_outside(self.source)

    @cached_property
    def paths(self) -> tuple[Path, Path | None]:
        """The file of the weights, and that of the settings beside outside weights."""
        if not self.is_outside:
            return self.folder / files.WEIGHTS, None
        try:
            return weight_files.locate(self.source)
        except UserError as error:
            raise UserError(f"{self.key}: {error}") from error.__cause__

    @cached_property
    def tensors(self) -> dict[str, Tensor]:
        """The outside weights, by their names in the file."""
        return weight_files.read_tensors(self.paths[0])

    @cached_property
    def saved(self) -> dict[str, Any]:
        """The arguments with which the network of outside weights was built, as far as they are known."""
        return weight_files.read_settings(self.paths[1])

    @property
    def channels(self) -> tuple[str, ...]:
        """The channels of outside weights, if braindecode has saved their names."""
        names = [each.get("ch_name") for each in self.saved.get("chs_info") or () if isinstance(each, dict)]
        return tuple(map(str, names)) if all(names) else ()

    @property
    def folder(self) -> Path:
        path = Path(self.source).expanduser()
        return path / "decoder" if (path / "decoder" / files.DESCRIPTION).is_file() else path

    @cached_property
    def decoder(self) -> Decoder:
        try:
            return Decoder.load(self.folder, allow=self.allow)
        except UserError as error:
            raise UserError(f"{self.key}: {str(error).replace('--allow', f'--{self.key}.allow')}") from None

    @property
    def networks(self) -> list[tuple[Spec, Model, int]]:
        """The decoder's models that took gradient steps, each with its number of domains."""
        pairs = zip(self.decoder.specs, self.decoder.models, strict=True)
        found = [(spec, *model) for spec, model in pairs if not isinstance(model[0], FittedModel)]
        if not found:
            raise UserError(
                f"{self.key}: {self.source} holds no network to start from, only the model "
                f"'{self.decoder.name}', which takes no gradient steps."
            )
        return found

    def network(self, model: Spec, index: int = 0) -> tuple[Spec, Model, int]:
        """Return the decoder's network of this kind. Bagged models take the decoder's networks in turn."""
        alike = [each for each in self.networks if each[0].name == model.name]
        if not alike:
            theirs = self.networks[0][0].name
            raise UserError(
                f"{self.key}: {self.source} holds the model '{theirs}', and this run trains '{model.name}'. "
                f"Use the config that trained it, or --model={theirs}."
            )
        return alike[index % len(alike)]


def _listed(value: Any) -> Any:
    return [name.strip() for name in value.split(",")] if isinstance(value, str) else value

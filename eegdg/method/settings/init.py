"""What `init` says, and the decoder that it names."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import PositiveFloat

from eegdg.config.options import convert
from eegdg.config.registry import Spec
from eegdg.core.errors import UserError, unknown
from eegdg.core.model import FittedModel, Model
from eegdg.decoder.decoder import Decoder
from eegdg.decoder.storage import files

#: The usual factor on the learning rate of layers that come from a decoder.
RATE = 0.01
_KEYS = ("from", "freeze", "rate", "allow")


@dataclass(frozen=True)
class Init:
    """The config key `init`: the weights that a stage starts from, and how fast they may change.

    key: where the config says it.
    source: a decoder's or run's folder, or the name of an earlier stage.
    freeze: layers that are not trained; True is all that are kept.
    rate: a factor on the learning rate, of all layers that are not new, or by layer.
    allow: the modules that the decoder's `module:Class` plugins may import.
    """

    key: str
    source: str
    freeze: bool | tuple[str, ...] = False
    rate: float | Mapping[str, float] | None = None
    allow: tuple[str, ...] = field(default=(), compare=False)

    @classmethod
    def parse(cls, value: Any, key: str, allow: tuple[str, ...] = ()) -> "Init | None":
        given = dict(value) if isinstance(value, Mapping) else {"from": value}
        for name in set(given) - set(_KEYS):
            raise unknown("key", f"{key}.{name}", [f"{key}.{each}" for each in _KEYS])
        if given.get("from", True) is True:
            raise UserError(f"{key} must name a decoder, as in --{key}=runs/big/decoder.")
        if not given["from"]:
            return None
        freeze, modules = _listed(given.get("freeze") or False), _listed(given.get("allow") or [])
        return cls(
            key,
            convert(str, given["from"], key),
            convert(bool | tuple[str, ...], freeze, f"{key}.freeze"),
            convert(PositiveFloat | dict[str, PositiveFloat] | None, given.get("rate"), f"{key}.rate"),
            (*allow, *convert(tuple[str, ...], modules, f"{key}.allow")),
        )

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

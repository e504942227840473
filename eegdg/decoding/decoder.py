"""A trained decoder, as users hold it."""

from collections.abc import Collection
from os import PathLike
from pathlib import Path

from eegdg.decoding import storage
from eegdg.decoding.parts import Parts


class Decoder:
    """The whole path from raw signal to class. Get one from `Decoder.load`."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts

    @classmethod
    def load(cls, path: str | PathLike[str], *, allow: Collection[str] = ()) -> "Decoder":
        """Open a decoder folder. `allow` lists the modules that its `module:Class` plugins may import."""
        return cls(storage.read(Path(path), [allow] if isinstance(allow, str) else allow))

    def save(self, path: str | PathLike[str]) -> None:
        storage.write(self._parts, Path(path))

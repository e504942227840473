"""What is known about a file before its signal is read."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True, eq=False)
class Item:
    """A file, or its part that belongs to one run.

    name: what a message calls it.
    ids: those of `subject`, `session`, `run` and `task` that its name, its table or its content gives.
    marks: the `event`, `onset`, `duration` and carried columns that a table or its path gives.
    person: the cells that a table gives for the whole file or its person. The file's own come first.
    rows: in an array file, the trials of this run.
    annotations: the files of events that go with it; None where it needs none.
    """

    path: Path
    name: str
    ids: dict[str, str] = field(default_factory=dict)
    marks: dict[str, list[Any]] = field(default_factory=dict)
    rows: tuple[int, ...] | None = None
    annotations: list[Path] | None = None
    person: dict[str, float | str] = field(default_factory=dict)

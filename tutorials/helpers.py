"""What a reader of a tutorial's page does by hand: make a folder, write a file, type a command, look."""

import os
import shlex
import sys
import tempfile
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path

RUNS = Path.cwd() / "runs"


def start(name: str) -> None:
    """Move to a new, empty folder under runs/, so that a tutorial can be run more than once."""
    RUNS.mkdir(exist_ok=True)
    folder = tempfile.mkdtemp(prefix=f"{name}-", dir=RUNS)
    os.chdir(folder)
    sys.path.insert(0, folder)
    print(f"This tutorial writes its files into {folder}")


def write(name: str, text: str) -> None:
    """Write a text file."""
    Path(name).write_text(text.lstrip("\n"), encoding="utf-8")


def terminal(command: str) -> None:
    """Run an `eegdg` command as a terminal would, but in this process, so that a notebook shows it."""
    program, *arguments = shlex.split(command)
    main = entry_points(group="console_scripts")[program].load()
    if main(arguments) != 0:
        raise RuntimeError(f"This command failed: {command.strip()}")


@dataclass
class Picture:
    """A PNG file, which a notebook shows below its cell."""

    path: str
    description: str

    def __post_init__(self) -> None:
        if not Path(self.path).is_file():
            raise FileNotFoundError(self.path)

    def _repr_png_(self) -> bytes:
        return Path(self.path).read_bytes()

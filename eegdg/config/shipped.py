"""The configs that come with eegdg and with installed plugins: YAML files, and the defaults of tasks."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from os import fspath
from pathlib import Path

from eegdg.config import yaml_io
from eegdg.config.registry import distribution, entry_points, summary
from eegdg.config.tasks import PREFIX, task_named
from eegdg.core.errors import UserError, unknown

_PACKAGE = Path(__file__).resolve().parent.parent
#: Inside the package in a wheel, and beside it in a checkout.
ROOT = _PACKAGE / "_configs" if (_PACKAGE / "_configs").is_dir() else _PACKAGE.parent / "configs"


@dataclass(frozen=True)
class Shipped:
    """A config that has a name. `path` is its file, or None for the defaults of a task."""

    name: str
    path: Path | None
    distribution: str

    @property
    def text(self) -> str:
        """The config as YAML, with a comment on the first line that sums it up."""
        if self.path:
            return self.path.read_text(encoding="utf-8-sig", errors="replace")
        name = self.name.removeprefix(PREFIX)
        try:
            task = task_named(name)
        except UserError as error:
            return f"# Unavailable. {error}"
        values = dict(task.config) if isinstance(task.config, Mapping) else {"include": fspath(task.config)}
        if task.headline != "auto":
            values["metric"] = task.headline
        return f"# {summary(type(task))}\ntask: {name}\n{yaml_io.dump(values) if values else ''}"

    @property
    def summary(self) -> str:
        """The comment on the first line."""
        first = self.text.partition("\n")[0]
        return first.lstrip("# ").strip() if first.startswith("#") else ""


@cache
def shipped_configs() -> tuple[Shipped, ...]:
    """Return our files, those in the package of each `eegdg.configs` entry point, and the tasks."""
    found = _under(ROOT, "", "eegdg")
    for prefix, points in entry_points("configs").items():
        for point in points:
            for folder in _folders(point.module):
                found += _under(folder, f"{prefix}/", distribution(point))
    for name, points in entry_points("tasks").items():
        found.append(Shipped(PREFIX + name, None, distribution(points[0])))
    return tuple(sorted(found, key=lambda config: config.name))


def task_of(name: str, beside: Path | None = None) -> str | None:
    """Return the task that a name such as `tasks/NAME` stands for. A file at that path goes first."""
    wanted = _short_name(name)
    if not wanted.lower().startswith(PREFIX) or _own_path(name, beside).is_file():
        return None
    task = wanted[len(PREFIX) :]
    registered = {each.lower(): each for each in entry_points("tasks")}
    if task.lower() in registered:
        return registered[task.lower()]
    return None if name.endswith((".yaml", ".yml", ".json")) else task


def find(name: str, beside: Path | None = None) -> Path:
    """Return the file at the path `name`, or else the shipped file of that name."""
    path = _own_path(name, beside)
    if path.exists() and not path.is_dir():
        return path
    wanted = _short_name(name).lower()
    matches = [config for config in shipped_configs() if config.name.lower() == wanted]
    if len(matches) > 1:
        claims = " and ".join(config.distribution for config in matches)
        raise UserError(f"The config '{name}' is shipped by {claims}. Uninstall one, or give a path.")
    if matches and matches[0].path:
        return matches[0].path
    if path.is_dir() and (path / "config.yaml").is_file():
        raise UserError(f"--config {name} is a folder. Did you mean {path / 'config.yaml'}?")
    like_shipped = path.parts[:1] in (("data",), ("methods",))
    if path.suffix.lower() in (".yaml", ".yml", ".json") and not like_shipped:
        raise UserError(f"The config file {path} does not exist.")
    names = [config.name for config in shipped_configs()]
    exact = [each for each in names if each.rpartition("/")[2] == wanted]
    if exact:
        raise UserError(f"Unknown config '{name}'. Did you mean '{exact[0]}'?")
    message = str(unknown("config", name, names)).partition(" Valid: ")[0]
    raise UserError(f"{message} Give a file's path, or a name that `eegdg list` shows.")


def names_of(path: Path) -> tuple[str, ...]:
    """Return the name of the shipped config at `path`, or nothing for any other file."""
    for config in shipped_configs():
        if config.path and config.path.name == path.name and config.path.resolve() == path.resolve():
            return (config.name,)
    return ()


def _own_path(name: str, beside: Path | None) -> Path:
    return (beside or Path()) / Path(name).expanduser()


def _short_name(name: str) -> str:
    return name.replace("\\", "/").removesuffix(".yaml").removeprefix("configs/")


def _folders(module: str) -> list[Path]:
    """Find where a package lies without importing it, since a broken plugin must not break other runs."""
    top, *rest = module.split(".")
    spec = find_spec(top)
    if spec is None:
        return []
    return [Path(location, *rest) for location in spec.submodule_search_locations or []]


def _under(folder: Path, prefix: str, source: str) -> list[Shipped]:
    found = []
    for path in folder.rglob("*.yaml"):
        if path != ROOT / "defaults.yaml":
            name = path.relative_to(folder).with_suffix("").as_posix()
            found.append(Shipped(prefix + name, path, source))
    return found

"""The configs that come with eegdg and with installed plugins."""

from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from eegdg.config.registry import distribution, entry_points
from eegdg.core.errors import UserError, unknown

_PACKAGE = Path(__file__).resolve().parent.parent
#: Inside the package in a wheel, and beside it in a checkout.
ROOT = _PACKAGE / "_configs" if (_PACKAGE / "_configs").is_dir() else _PACKAGE.parent / "configs"


@dataclass(frozen=True)
class Shipped:
    name: str
    path: Path
    distribution: str

    @property
    def summary(self) -> str:
        """The comment on the first line."""
        first = self.path.read_text(encoding="utf-8-sig", errors="replace").partition("\n")[0]
        return first.lstrip("# ").strip() if first.startswith("#") else ""


@cache
def shipped_configs() -> tuple[Shipped, ...]:
    """Ours, and those of each `eegdg.configs` entry point: a package with YAML files."""
    found = _under(ROOT, "", "eegdg")
    for prefix, points in entry_points("configs").items():
        for point in points:
            for folder in _folders(point.module):
                found += _under(folder, f"{prefix}/", distribution(point))
    return tuple(sorted(found, key=lambda config: config.name))


def find(name: str, beside: Path | None = None) -> Path:
    """The file at the path `name`, or else the shipped config of that name."""
    path = (beside or Path()) / Path(name).expanduser()
    if path.exists() and not path.is_dir():
        return path
    wanted = name.replace("\\", "/").removesuffix(".yaml").removeprefix("configs/").lower()
    matches = [config for config in shipped_configs() if config.name.lower() == wanted]
    if len(matches) > 1:
        claims = " and ".join(config.distribution for config in matches)
        raise UserError(f"The config '{name}' is shipped by {claims}. Uninstall one, or give a path.")
    if matches:
        return matches[0].path
    if path.is_dir() and (path / "config.yaml").is_file():
        raise UserError(f"--config {name} is a folder. Did you mean {path / 'config.yaml'}?")
    if path.suffix.lower() in (".yaml", ".yml", ".json") and "/".join(path.parts[:1]) not in (
        "data",
        "methods",
    ):
        raise UserError(f"The config file {path} does not exist.")
    names = [config.name for config in shipped_configs()]
    exact = [each for each in names if each.rpartition("/")[2] == wanted]
    if exact:
        raise UserError(f"Unknown config '{name}'. Did you mean '{exact[0]}'?")
    message = str(unknown("config", name, names)).partition(" Valid: ")[0]
    raise UserError(f"{message} Give a file's path, or a name that `eegdg list` shows.")


def names_of(path: Path) -> tuple[str, ...]:
    """Return the name of the shipped config at `path`, or nothing for any other file."""
    named = [config for config in shipped_configs() if config.path.name == path.name]
    return tuple(config.name for config in named if config.path.resolve() == path.resolve())[:1]


def _folders(module: str) -> list[Path]:
    """Where a package lies, found without importing it: a broken plugin must not break other runs."""
    top, *rest = module.split(".")
    spec = find_spec(top)
    return [Path(each, *rest) for each in (spec.submodule_search_locations or [] if spec else [])]


def _under(folder: Path, prefix: str, source: str) -> list[Shipped]:
    paths = [path for path in folder.rglob("*.yaml") if path != ROOT / "defaults.yaml"]
    return [
        Shipped(prefix + path.relative_to(folder).with_suffix("").as_posix(), path, source) for path in paths
    ]

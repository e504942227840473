"""The versions of the distributions that have a part in a run."""

import ast
import platform
import sys
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

from eegdg.config.registry import distribution, entry_points
from eegdg.core.version import __version__
from eegdg.run.plan import Plan
from eegdg.run.record.plugins import definitions_of, specs_of
from eegdg.runtime.source_hash import OURS, is_installed, used_code

_LIBRARIES = ("torch", "lightning", "numpy", "scipy", "scikit-learn", "mne", "moabb", "pyriemann", "geoopt")


def versions_of(plan: Plan) -> dict[str, str]:
    """Return the versions of eegdg, of its main libraries, and of what defines a plugin or a part of one."""
    names: set[str] = set()
    for spec in specs_of(plan):
        names.update(map(distribution, entry_points(spec.group).get(spec.name, [])))
    for package in _packages(plan) - {*OURS, *sys.stdlib_module_names}:
        names.update(_distributions_of(package))
    versions = {"eegdg": __version__, "python": platform.python_version()}
    for name in (*_LIBRARIES, *sorted(names - {"eegdg"})):
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def _packages(plan: Plan) -> set[str]:
    """Return the top-level packages of the plugins and of their base classes, and those that they import."""
    modules: set[str] = set()
    files: set[Path] = set()
    for definition in definitions_of(plan):
        code = used_code(definition)
        files.update(code.files.values())
        modules.update(code.libraries)
        for each in getattr(definition, "__mro__", [definition]):
            modules.add(each.__module__)
            if each.__module__.partition(".")[0] in OURS:
                files.add(Path(str(sys.modules[each.__module__].__file__)))
    for path in files:
        modules.update(_imported_by(path.read_bytes()))
    return {module.partition(".")[0] for module in modules}


@cache
def _imported_by(source: bytes) -> list[str]:
    """Return the modules that a file imports, by a statement or by a call such as `import_module("name")`."""
    names: list[str] = []
    with suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source)):
            match node:
                case ast.Import():
                    names += [alias.name for alias in node.names]
                case ast.ImportFrom(module=str(name), level=0):
                    names.append(name)
                case ast.Call(args=[ast.Constant(str(name)), *_]) if "import_" in ast.unparse(node.func):
                    names.append(name)
    return names


@cache
def _distributions_of(package: str) -> list[str]:
    """Return the distributions that hold a package. Most have its name, which spares a search of all."""
    if package == "sklearn" or not is_installed(package):
        return []
    try:
        return [metadata.distribution(package).name]
    except metadata.PackageNotFoundError:
        return list(metadata.packages_distributions().get(package, []))

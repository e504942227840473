"""One hash of a user's code, by which runs, decoders and the cache tell that it has been edited."""

import ast
import dis
import hashlib
import inspect
import re
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property, lru_cache, partial
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

OURS = ("eegdg", "eegdg_methods")
#: A new version of eegdg or of a library that it builds on is no edit. A run's results list the versions.
_LIBRARIES = (*OURS, "torch", "torchmetrics", "lightning", "sklearn", "geoopt", "pyriemann", "braindecode")
_SCHEME = "source"
_PLAIN = (bool, int, float, str, bytes, type(None), tuple, frozenset)
#: By module, the import that is loaded and the hash of its file at that time.
_LOADED: dict[str, tuple[object, str]] = {}


def source_hash(plugin: Any) -> str | None:
    """Hash a class or function, or return None if it belongs to eegdg or one of its libraries.

    The hash covers the plugin's module, the user's own modules that it imports at any depth, and the present
    values of the constants that it uses. Comments, docstrings and layout do not count. Of a script or a
    notebook, only the definitions and variables that the plugin uses count.
    """
    package = _module_name(plugin).partition(".")[0]
    if package in _LIBRARIES:
        return None
    code = _UsersCode(package)
    code.add(plugin)
    return f"{_SCHEME}:{_hash(repr([code.parts, sorted(code.modules.items())]))}"


def differs(stored: str, present: str) -> bool:
    """Tell whether two hashes show an edit. Earlier releases stored another kind, which cannot tell."""
    return stored.startswith(_SCHEME) and present.startswith(_SCHEME) and stored != present


class _UsersCode:
    """Collects what a plugin is made of: `modules` has the hash of each file, and `parts` the rest."""

    def __init__(self, package: str) -> None:
        self.modules: dict[str, str] = {}
        self.parts: list[str] = []
        self._package = package
        self._seen: dict[int, Any] = {}

    def add(self, value: Any) -> None:
        if isinstance(value, staticmethod | classmethod):
            self.add(value.__func__)
        elif isinstance(value, property):
            self.add(value.fget)
        elif isinstance(value, cached_property):
            self.add(value.func)
        elif isinstance(value, partial):
            self.add((value.func, value.args, value.keywords))
        elif isinstance(value, ModuleType):
            self._add_module(value.__name__)
        elif isinstance(value, CodeType):
            self.add([(step.opname, step.argval) for step in dis.get_instructions(value)])
            self.add([keywords for keywords in value.co_consts if isinstance(keywords, tuple)])
        elif isinstance(value, set | frozenset):
            self.add(sorted(value, key=repr))
        elif isinstance(value, tuple):
            self.parts.append(f"{len(value)} values")
            for item in value:
                self.add(item)
        elif isinstance(value, _PLAIN):
            self.parts.append(repr(value))
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            self._add_object(value)

    def _add_object(self, value: Any) -> None:
        if isinstance(value, type) or inspect.isroutine(value):
            self._add_definition(inspect.unwrap(value))
        elif isinstance(value, Mapping):
            self.add(tuple(value.items()))
        elif isinstance(value, list):
            self.add(tuple(value))
        elif hasattr(value, "to_csv"):
            self.parts.append(_hash(value.to_csv()))
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self.parts.append(f"{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}")
        elif hasattr(value, "tolist"):
            self.parts.append(_hash(repr(value.tolist())))
        elif self._is_users(type(value).__module__):
            self.add((type(value), getattr(value, "__dict__", None)))
        else:
            self.parts.append(re.sub(r" at 0x\w+", "", repr(value)))

    def _add_definition(self, definition: Any) -> None:
        module = _module_name(definition)
        if not self._is_users(module):
            self.parts.append(getattr(definition, "__name__", ""))
            return
        self.parts.append(definition.__qualname__)
        self._add_module(module)
        in_file = module in self.modules
        if isinstance(definition, type):
            named = {name: item for name, item in sorted(vars(definition).items()) if _is_own(name, item)}
            self.add(definition.__bases__)
        elif isinstance(definition, FunctionType):
            named = _used_by(definition)
            self.add((definition.__defaults__, definition.__kwdefaults__))
            if not in_file:  # a cell's text is not kept reliably, and that of a prompt not at all
                self.add(definition.__code__)
                for name in _operands(definition.__code__, "IMPORT_NAME"):
                    self._add_module(name)
        else:
            return
        for name, value in named.items():
            # A file shows how its lists and objects begin, and they may change while the plugin runs.
            if not in_file or isinstance(value, (*_PLAIN, FunctionType, type)):
                self.add((name, value))

    def _add_module(self, name: str) -> None:
        if not name or name in self.modules or not self._is_users(name) or (path := _file_of(name)) is None:
            return
        package = name if path.stem == "__init__" else name.rpartition(".")[0]
        present, imported = _parsed(path.read_bytes(), package)
        # Until it is imported again, an edited file is neither its earlier version nor its present one.
        self.modules[name] = " ".join(sorted({present, _as_loaded(name, path, present)}))
        for other in (package, *imported):
            self._add_module(other)

    def _is_users(self, module: str) -> bool:
        package = module.partition(".")[0]
        if package == self._package:
            return True
        if package in _LIBRARIES or package in sys.stdlib_module_names:
            return False
        places = _places(package)
        return not any({"site-packages", "dist-packages"} & set(place.parts) for place in places)


def _module_name(definition: Any) -> str:
    return getattr(definition, "__module__", None) or "__main__"


def _is_own(name: str, member: Any) -> bool:
    """Tell the methods and attributes that a class defines from those that Python keeps there."""
    return inspect.isfunction(member) or not name.startswith(("__", "_abc_"))


def _used_by(function: FunctionType) -> dict[str, Any]:
    """Return the variables that a function takes from its module and from the functions around it."""
    names = _operands(function.__code__, "LOAD_GLOBAL", "LOAD_NAME")
    used = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # a variable that has no value yet
            used[name] = cell.cell_contents
    return used


def _operands(code: CodeType, *operations: str) -> Iterator[str]:
    for step in dis.get_instructions(code):
        if isinstance(step.argval, CodeType):
            yield from _operands(step.argval, *operations)
        elif step.opname in operations:
            yield step.argval


def _places(package: str) -> list[Path]:
    """Return the folders of a top-level package, or a module's path less its suffix. Nothing is imported."""
    try:
        spec = None if package == "__main__" else find_spec(package)
    except (ImportError, ValueError):
        return []
    if spec and spec.submodule_search_locations:
        return [Path(folder) for folder in spec.submodule_search_locations]
    return [Path(spec.origin).with_suffix("")] if spec and spec.origin else []


def _file_of(module: str) -> Path | None:
    package, *inner = module.split(".")
    for place in _places(package):
        for path in (place.joinpath(*inner, "__init__.py"), Path(f"{place.joinpath(*inner)}.py")):
            if path.is_file():
                return path
    return None


@lru_cache(maxsize=1024)
def _parsed(source: bytes, package: str) -> tuple[str, tuple[str, ...]]:
    """Return the hash of a file's statements, and every name that it may import as a module."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return _hash(repr(source)), ()
    imported: list[str] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = resolve_name("." * node.level + (node.module or ""), package)
                imported += [base, *(f"{base}.{alias.name}" for alias in node.names)]
        elif isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node):
            del node.body[0]
    return _hash(ast.unparse(tree)), tuple(imported)


def _as_loaded(name: str, path: Path, present: str) -> str:
    """Return the hash of a module as this process imported it, which may have been before an edit."""
    spec = getattr(sys.modules.get(name), "__spec__", None)
    if spec is None:
        return present
    if name not in _LOADED or _LOADED[name][0] is not spec:
        compiled = Path(spec.cached or "")  # Python writes it as it imports a file that has changed
        follows_imports = compiled.is_file() and not sys.dont_write_bytecode
        edited = follows_imports and compiled.stat().st_mtime < path.stat().st_mtime < time.time()
        _LOADED[name] = spec, "an earlier version" if edited else present
    return _LOADED[name][1]


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]

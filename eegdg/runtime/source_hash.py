"""One hash of a user's source code, by which runs, decoders and the cache tell that it has been edited."""

import ast
import dis
import hashlib
import inspect
import os
import pickle
import sys
import textwrap
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

from torch import Tensor

OURS = ("eegdg", "eegdg_methods")
#: In a worker: the hashes that its parent took of the plugins that it sent.
SENT_HASHES: dict[Any, str | None] = {}
#: A new version of eegdg or of a library that it builds on is no edit. A run's results list the versions.
_LIBRARIES = (*OURS, "torch", "torchmetrics", "lightning", "sklearn", "geoopt", "pyriemann", "braindecode")
_CONSTANTS = (bool, int, float, str, bytes, type(None), tuple, frozenset, FunctionType, type)
#: By module, the import that is loaded and the hash of its file at that time.
_LOADED: dict[str, tuple[object, str]] = {}


def source_hash(plugin: Any) -> str | None:
    """Hash a class or function, or return None if it belongs to eegdg or one of its libraries.

    The hash covers the plugin's module, the user's own modules that it imports at any depth, and the present
    values of the constants that it uses. Comments, docstrings and layout do not count. Of a script or a
    notebook, only the definitions and variables that the plugin uses count.

    A function whose source cannot be read, or a variable that cannot be pickled, adds a random number. No
    other process then gets that hash, so none takes the code for unchanged.
    """
    package = plugin.__module__.partition(".")[0]
    if package in _LIBRARIES:
        return None
    if plugin in SENT_HASHES:
        return SENT_HASHES[plugin]
    return _CodeHasher(package).hash(plugin)


@dataclass(frozen=True)
class UsedCode:
    """The code that `source_hash` covers.

    files: by module.
    script: the source of each definition that is in a script or a notebook.
    libraries: the other modules that it refers to.
    """

    files: dict[str, Path] = field(default_factory=dict)
    script: list[str] = field(default_factory=list)
    libraries: set[str] = field(default_factory=set)


def used_code(plugin: Any) -> UsedCode:
    """Return the user's code that a class or function is made of. A plugin of eegdg's own has none."""
    package = plugin.__module__.partition(".")[0]
    if package in _LIBRARIES:
        return UsedCode()
    hasher = _CodeHasher(package)
    hasher.hash(plugin)
    return hasher.used()


def file_hashes(plugin: Any) -> dict[str, str]:
    """Hash the statements of the files that a plugin is made of, by module, as they are on the disk now."""
    return {name: _parsed(path.read_bytes(), "")[0] for name, path in used_code(plugin).files.items()}


def is_installed(package: str) -> bool:
    """Return whether a top-level package lies among the installed ones. An editable install does not."""
    return any({"site-packages", "dist-packages"} & set(place.parts) for place in _places(package))


def is_certain(code_hash: str) -> bool:
    """Return whether a hash is one of source that was read whole. Those of earlier releases are not."""
    return code_hash.startswith("source:")


def differs(stored: str, present: str) -> bool:
    """Return whether two hashes prove an edit."""
    return is_certain(stored) and is_certain(present) and stored != present


class _CodeHasher(pickle.Pickler):
    """Pickles a plugin into a hash. Where pickle would only name a user's definition, it takes its source."""

    def __init__(self, package: str) -> None:
        self._digest = hashlib.sha256()
        super().__init__(SimpleNamespace(write=self._digest.update), protocol=4)
        self.fast = True  # equal values give equal bytes, whether or not they are one object
        self._package = package
        self._modules: dict[str, str] = {}
        self._seen: set[Any] = set()
        self._libraries: set[str] = set()
        self._certain = True

    def used(self) -> UsedCode:
        """Return what `hash` has read."""
        files = {name: path for name in self._modules if (path := _file_of(name))}
        texts = set()
        for definition in self._seen:
            if definition.__module__ not in files:
                with suppress(OSError, TypeError):
                    texts.add(textwrap.dedent(inspect.getsource(definition)))
        # A method's source is within its class's, except in a notebook, which keeps none of a class.
        script = [text for text in sorted(texts) if not _is_part_of_another(text, texts)]
        return UsedCode(files, script, self._libraries)

    def hash(self, plugin: Any) -> str:
        try:
            self.dump(plugin)
        except Exception:
            return f"unknown:{uuid.uuid4().hex}"
        self.dump(sorted(self._modules.items()))
        return f"{'source' if self._certain else 'unknown'}:{self._digest.hexdigest()[:16]}"

    def persistent_id(self, value: Any) -> Any:
        """Return what pickle is to write in place of `value`, or None for the value itself."""
        if isinstance(value, ModuleType):
            self._add_module(value.__name__)
            return value.__name__
        if isinstance(value, type | FunctionType):
            return self._definition(value)
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, Tensor):
            return [value.numpy(force=True)]
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, cached_property):
            return [value.func]
        if inspect.isroutine(value) and hasattr(value, "__wrapped__"):  # as `staticmethod` and `cache` make
            return [value.__wrapped__, getattr(value, "__self__", None)]
        return None

    def _definition(self, definition: Any) -> list[Any]:
        # A decorator copies `__module__` to its wrapper, whose globals still tell where it is from.
        module = getattr(definition, "__globals__", {}).get("__name__", definition.__module__)
        if definition in self._seen:
            return [definition.__qualname__]
        if not self._is_users(module):
            return [
                module.partition(".")[0],
                definition.__qualname__,
                getattr(definition, "__wrapped__", None),
            ]
        self._seen.add(definition)
        self._add_module(module)
        parts = _members(definition) if isinstance(definition, type) else _variables(definition)
        if module in self._modules:
            # The file shows how its lists and objects begin, and they may change while the plugin runs.
            parts = {name: value for name, value in parts.items() if isinstance(value, _CONSTANTS)}
        elif isinstance(definition, FunctionType):
            parts["its source"] = self._function_hash(definition)
        return [definition.__qualname__, parts]

    def _function_hash(self, function: FunctionType) -> str:
        text, was_read = _source_of(function)
        self._certain &= was_read
        statements, imported = _parsed(text.encode(), "")
        for name in imported:
            self._add_module(name)
        return statements

    def _add_module(self, name: str) -> None:
        if not name or name in self._modules or not self._is_users(name):
            return
        path = _file_of(name)
        if path is None:
            return
        package = name if path.stem == "__init__" else name.rpartition(".")[0]
        present, imported = _parsed(path.read_bytes(), package)
        # Until it is imported again, an edited file is neither its earlier version nor its present one.
        self._modules[name] = " ".join(sorted({present, _as_loaded(name, path, present)}))
        for other in (package, *imported):
            self._add_module(other)

    def _is_users(self, module: str) -> bool:
        package = module.partition(".")[0]
        if package in (self._package, "__main__"):
            return True
        if package in _LIBRARIES or package in sys.stdlib_module_names or is_installed(package):
            self._libraries.add(package)
            return False
        return True


def _is_part_of_another(text: str, texts: set[str]) -> bool:
    words = " ".join(text.split())
    return any(other != text and words in " ".join(other.split()) for other in texts)


def _members(kind: type) -> dict[str, Any]:
    """Return the methods and attributes that a class defines, without those that Python keeps there."""
    members: dict[str, Any] = {"its bases": kind.__bases__}
    for name, member in sorted(vars(kind).items()):
        if inspect.isfunction(member) or not name.startswith(("__", "_abc_")):
            members[name] = member
    return members


def _variables(function: FunctionType) -> dict[str, Any]:
    """Return a function's defaults, and the variables of its module and of outer functions that it uses."""
    used = {f"default {index}": value for index, value in enumerate(function.__defaults__ or ())}
    used |= function.__kwdefaults__ or {}
    for code in _nested(function.__code__):
        for step in dis.get_instructions(code):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__:
                used[step.argval] = function.__globals__[step.argval]
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # a variable that has no value yet
            used[name] = cell.cell_contents
    return used


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


@lru_cache(maxsize=4096)
def _source_of(function: FunctionType) -> tuple[str, bool]:
    """Return the text of a script's or a notebook's function, or else a random text and False."""
    code = function.__code__
    if code.co_qualname.startswith("__create_fn__"):  # `dataclass` wrote it, from fields that count anyway
        return "", True
    with suppress(OSError, SyntaxError, ValueError):
        text = textwrap.dedent(inspect.getsource(code))
        if not os.path.isfile(code.co_filename):
            return text, True
        # Unlike a cell, a script may have been edited since it started.
        script = compile(Path(code.co_filename).read_bytes(), code.co_filename, "exec")
        if code in _nested(script):
            return text, True
    return uuid.uuid4().hex, False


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

"""Tell whether a third party's plugin has been edited, from the code that is loaded."""

import hashlib
import inspect
import sys
import sysconfig
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

from eegdg.core.needs import Needs

OURS = ("eegdg", "eegdg_methods")
_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
_VALUES = (bool, int, float, str, bytes, type(None), Needs)


def code_digest(plugin: Any) -> str | None:
    """A hash of a class or function and of the helpers and constants that it uses. None for our own.

    It follows names within the plugin's package and into any module that is not installed. Comments, layout
    and other classes in the same file do not count.
    """
    # Libraries such as torch and scikit-learn are left to the versions in the results.
    if (package := _package(plugin)) in (*OURS, "torch", "sklearn", "geoopt"):
        return None
    text = "\n".join(_describe(plugin, package, set()))
    return f"{sys.implementation.cache_tag}:{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:16]}"


def differs(first: str, second: str) -> bool:
    """Bytecode differs between versions of Python, so only digests of one version can tell."""
    return first.partition(":")[0] == second.partition(":")[0] and first != second


def _describe(value: Any, package: str, seen: set[int], names: tuple[str, ...] = ()) -> Iterator[str]:
    """`names` are those that the calling code uses, which may be attributes of a module."""
    if isinstance(value, _VALUES):
        yield repr(value)
    elif isinstance(value, tuple | frozenset):
        parts = ["".join(_describe(item, package, seen)) for item in value]
        yield from sorted(parts) if isinstance(value, frozenset) else parts
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()}{value.co_names}"
        yield from _describe(value.co_consts, package, seen)
    elif isinstance(value, staticmethod | classmethod | property):
        yield from _describe(value.fget if isinstance(value, property) else value.__func__, package, seen)
    elif isinstance(value, ModuleType):
        for name in names if _is_followed(value, package) else ():
            yield from _describe(vars(value).get(name), package, seen)
    elif isinstance(value, FunctionType | type) and id(value) not in seen and _is_followed(value, package):
        seen.add(id(value))
        if isinstance(value, type):
            own = tuple(
                item for name, item in vars(value).items() if not name.startswith("__") or callable(item)
            )
            yield from _describe((*value.__bases__, *own), package, seen)
        else:
            yield from _of_function(inspect.unwrap(value), package, seen)


def _of_function(function: Any, package: str, seen: set[int]) -> Iterator[str]:
    if isinstance(function, FunctionType):
        defaults = (function.__defaults__, *(function.__kwdefaults__ or {}).values())
        yield from _describe((function.__code__, defaults), package, seen)
        names = tuple(_names(function.__code__))
        for name in names:
            yield from _describe(function.__globals__.get(name), package, seen, names)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _module(value: Any) -> str:
    return value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None) or ""


def _package(value: Any) -> str:
    return _module(value).partition(".")[0]


def _is_followed(value: Any, package: str) -> bool:
    if _package(value) in (package, "__main__"):
        return True
    file = getattr(sys.modules.get(_module(value)), "__file__", None)
    return _package(value) not in OURS and bool(file) and not str(file).startswith(_LIBRARIES)

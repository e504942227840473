"""Fitted scikit-learn estimators as JSON and arrays.

Reading imports nothing that the data names and calls no constructor. It only sets the attributes of
estimators from scikit-learn, pyRiemann, MNE and the plugin's own modules.
"""

from collections.abc import Iterator
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.tree._tree import Tree
from sklearn.utils import Bunch, all_estimators

LIBRARIES = ("sklearn", "pyriemann", "mne")
_SEQUENCES = {"list": list, "tuple": tuple, "set": set}
_MAPPINGS = {"dict": dict, "Bunch": Bunch}


class Unstorable(ValueError):
    """A value that cannot be written or read as plain data."""


class Codec:
    """Writes and reads the fitted copies of `template`, the estimator as its plugin builds it."""

    def __init__(self, template: BaseEstimator, arrays: list[np.ndarray] | None = None) -> None:
        parameters = template.get_params(deep=True)
        #: Functions among the parameters, such as a score function, are found again in the template.
        self.functions = {name: value for name, value in parameters.items() if callable(value)}
        self.modules = {type(value).__module__ for value in (template, *parameters.values())}
        self.arrays = arrays or []

    def write(self, value: Any, where: str) -> Any:
        """Return `value` as JSON, and append its arrays to `arrays`. `where` names it in an error."""
        kind = type(value)
        if value is None or kind in (bool, int, float, str):
            return value
        if kind in _SEQUENCES.values():
            return [kind.__name__, [self.write(item, f"{where}[{i}]") for i, item in enumerate(value)]]
        if kind in _MAPPINGS.values():
            items = [[self.write(k, where), self.write(item, f"{where}.{k}")] for k, item in value.items()]
            return [kind.__name__, items]
        if kind is np.ndarray and value.dtype == object:
            return ["objects", value.shape, self.write(list(value.flat), where)]
        if kind is np.ndarray or isinstance(value, np.generic):
            self.arrays.append(np.asarray(value))
            return ["array" if kind is np.ndarray else "scalar", len(self.arrays) - 1]
        if kind is slice:
            return ["slice", self.write((value.start, value.stop, value.step), where)]
        if isinstance(value, type) and issubclass(value, np.number):
            return ["number type", self.write(value(0), where)]
        if kind is np.random.RandomState:
            return ["random", self.write(value.get_state(), where)]
        if sparse.issparse(value):
            return ["sparse", self.write(value.toarray(), where)]
        if kind is Tree:
            return ["tree", self.write(value.__reduce__()[1:], where)]
        if isinstance(value, BaseEstimator) and self._allows(kind):
            return ["estimator", _name(kind), self.write(dict(value.__getstate__() or {}), where)]
        for name, function in self.functions.items():
            if value is function:
                return ["function", name]
        raise Unstorable(f"{where} is a {_name(kind)}")

    def read(self, node: Any) -> Any:
        """Return the value that `write` has turned into `node`."""
        match node:
            case None | bool() | int() | float() | str():
                return node
            case [str(kind), items] if kind in _SEQUENCES:
                return _SEQUENCES[kind](map(self.read, items))
            case [str(kind), items] if kind in _MAPPINGS:
                mapping = _MAPPINGS[kind]()
                mapping.update((self.read(key), self.read(item)) for key, item in items)
                return mapping
            case ["objects", shape, items]:
                return np.fromiter(self.read(items), object).reshape(shape)
            case ["array", index]:
                return self.arrays[index]
            case ["scalar", index]:
                return self.arrays[index][()]
            case ["slice", ends]:
                return slice(*self.read(ends))
            case ["number type", zero]:
                return np.asarray(self.read(zero)).dtype.type
            case ["random", state]:
                generator = np.random.RandomState()
                generator.set_state(self.read(state))
                return generator
            case ["sparse", dense]:
                return sparse.csr_matrix(self.read(dense))
            case ["tree", parts]:
                return _tree(*self.read(parts))
            case ["estimator", name, state]:
                estimator: Any = object.__new__(self._find(name))
                estimator.__setstate__(self.read(state))
                return estimator
            case ["function", name]:
                return self.functions[name]
        raise Unstorable(f"{str(node)[:60]} is not a stored value")

    def _allows(self, kind: type) -> bool:
        return kind.__module__.partition(".")[0] in LIBRARIES or kind.__module__ in self.modules

    def _find(self, name: str) -> type:
        for imported in (False, True):
            if imported:
                _import_libraries()
            for kind in _descendants(BaseEstimator):
                if _name(kind) == name and self._allows(kind):
                    return kind
        raise Unstorable(f"{name} is not an estimator of {', '.join(LIBRARIES)} or the plugin")


def _tree(sizes: tuple[Any, ...], state: dict[str, Any]) -> Tree:
    """Rebuild a decision tree. Compiled code follows its indices unchecked, so they are checked here."""
    nodes = state["nodes"]
    inner = np.flatnonzero(nodes["left_child"] != -1)
    children = np.stack([nodes["left_child"][inner], nodes["right_child"][inner]])
    features = nodes["feature"][inner]
    all_there = 0 < len(nodes) == state["node_count"]
    children_follow = ((inner < children) & (children < len(nodes))).all()
    features_exist = ((features >= 0) & (features < sizes[0])).all()
    if not (all_there and children_follow and features_exist):
        raise Unstorable("a decision tree points outside itself")
    tree = Tree(*sizes)
    tree.__setstate__(state)
    return tree


def _name(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"


def _descendants(kind: Any) -> Iterator[type]:
    for child in kind.__subclasses__():
        yield child
        yield from _descendants(child)


@cache
def _import_libraries() -> None:
    """Fitting may have made estimators whose modules the plugin itself does not import."""
    all_estimators()
    import_module("pyriemann")
    decoding = import_module("mne.decoding")
    for name in dir(decoding):
        getattr(decoding, name)

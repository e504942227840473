"""Alignment references: whose they are, and a memory of those already estimated."""

import hashlib
import sys
from collections import OrderedDict
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from eegdg.config.registry import Spec
from eegdg.core.needs import Needs
from eegdg.core.preprocessor import Aligner
from eegdg.core.trials import IDENTITY
from eegdg.decoder import reference_store

#: A prefix of (dataset, subject, session, run). The empty one stands for any recording.
Group = tuple[str, ...]
#: References by the aligner's position in the pipeline, and by group.
References = dict[tuple[int, Group], Tensor]

_REMEMBERED = 1024
#: Values in a recording.
_WORTH_A_FILE = 2**18
_PLAIN = (type(None), bool, int, float, str, bytes, Needs)
_DATA = (*_PLAIN, tuple, list, dict, set, Tensor, np.ndarray, np.generic, nn.Module)
_estimates: OrderedDict[Hashable, Tensor] = OrderedDict()


def group_of(table: pd.DataFrame, row: int, per: str) -> Group:
    return tuple(table[key].iat[row] for key in IDENTITY[: IDENTITY.index(per) + 1])


def look_up(references: References, position: int, group: Group) -> Tensor | None:
    """The reference of `group`, or else of the smallest group that contains it."""
    for length in range(len(group), -1, -1):
        if (position, group[:length]) in references:
            return references[position, group[:length]]
    return None


def remembered_estimate(aligner: Aligner, spec: Spec, x: Tensor) -> Tensor:
    """`aligner.estimate(x)`, remembered by content: every fold and seed asks for the same recordings.

    Nothing is hashed or remembered unless the aligner's state and code can be told from any other's.
    `x` may be a view of all the trials, so the aligner gets a copy.
    """
    if (identity := _identity(aligner, spec)) is None:
        return aligner.estimate(x.clone())
    key = (identity, _frozen(x), torch.get_num_threads())
    if (reference := _estimates.get(key)) is None:
        path = _stored_at(aligner, key, x)
        if path is None or (reference := reference_store.read(path)) is None:
            reference = aligner.estimate(x.clone())
            if _identity(aligner, spec) != identity:  # estimating changes it, so it must be called each time
                return reference
            if path:
                reference_store.write(path, reference)
        _estimates[key] = reference
        if len(_estimates) > _REMEMBERED:
            _estimates.popitem(last=False)
    return reference.clone()


def estimate_ahead(aligner: Aligner, spec: Spec, x: Tensor, recordings: Sequence[np.ndarray]) -> None:
    """Begin at this worker's own place among the recordings, whose rows in `x` are given.

    Workers that all began with the first would each estimate every reference, in step.
    """
    store = reference_store.STORE.get()
    if store and store.start and (identity := _identity(aligner, spec)) and store.path(identity):
        for rows in recordings[int(store.start * len(recordings)) :]:
            if len(rows) * x[0].numel() >= _WORTH_A_FILE:
                remembered_estimate(aligner, spec, x[rows])


def _stored_at(aligner: Aligner, key: Hashable, x: Tensor) -> Path | None:
    store = reference_store.STORE.get()
    if not (store and x.is_cpu and x.numel() >= _WORTH_A_FILE and store.path(key)):
        return None
    # Its answer for a corner of `x` tells of what the source cannot: a patch, or another library's release.
    return store.path((key, _frozen(aligner.estimate(x[:5, :4].clone()))))


def _identity(aligner: Aligner, spec: Spec) -> Hashable | None:
    # A `module:Class` plugin is code in the making, with globals that may change between fits.
    # Saved state is fitted per fold, so it would not come again.
    if ":" in spec.name or aligner.state_dict():
        return None
    try:
        return _frozen(aligner)
    except TypeError:
        return None


def _frozen(value: Any) -> Hashable:
    """Equal only for values that are the same in every bit. Raises TypeError for what it cannot see into."""
    if type(value) in _PLAIN:
        return type(value).__name__, repr(value)
    if isinstance(value, Tensor):
        return Tensor, _frozen(value.numpy(force=True))
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return value.dtype, value.shape, hashlib.sha256(np.ascontiguousarray(value).data).digest()
    if type(value) in (tuple, list, set, frozenset):
        return type(value), *map(_frozen, value)
    if type(value) in (dict, OrderedDict):
        return type(value), *map(_frozen, value.items())
    if isinstance(value, nn.Module):
        classes = [cls for cls in type(value).__mro__ if cls not in nn.Module.__mro__]
        modules = [sys.modules[cls.__module__] for cls in classes if cls.__module__ in sys.modules]
        return _frozen(vars(value)), *classes, *(_code(vars(each)) for each in (*classes, *modules))
    raise TypeError


def _code(namespace: Mapping[str, Any]) -> Hashable:
    """The functions and constants of a class or module, which a reload or a patch replaces."""
    found: list[Hashable] = []
    for name, value in namespace.items():
        if isinstance(value, FunctionType):
            found.append((name, value, value.__code__))
        elif isinstance(value, _DATA) and not name.startswith("__"):
            found.append((name, _frozen(value)))
    return tuple(found)

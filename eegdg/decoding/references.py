"""Alignment references: whose they are, and a memory of those already estimated."""

import hashlib
from collections import OrderedDict

import pandas as pd
from torch import Tensor, nn

from eegdg.core.options import with_defaults
from eegdg.core.preprocessor import Aligner
from eegdg.core.registry import Spec
from eegdg.core.trials import IDENTITY

#: A prefix of (dataset, subject, session, run). The empty one stands for any recording.
Group = tuple[str, ...]
#: References by the aligner's position in the pipeline, and by group.
References = dict[tuple[int, Group], Tensor]

_OF_ANY_MODULE = frozenset(vars(nn.Module()))
_REMEMBERED = 1024
_estimates: OrderedDict[bytes, Tensor] = OrderedDict()


def group_of(table: pd.DataFrame, row: int, per: str) -> Group:
    return tuple(table[key].iat[row] for key in IDENTITY[: IDENTITY.index(per) + 1])


def look_up(references: References, position: int, group: Group) -> Tensor | None:
    """The reference of `group`, or else of the smallest group that contains it."""
    for length in range(len(group), -1, -1):
        if (position, group[:length]) in references:
            return references[position, group[:length]]
    return None


def estimate(aligner: Aligner, spec: Spec, x: Tensor) -> Tensor:
    """`aligner.estimate(x)`, remembered by content: every fold and seed asks for the same recordings."""
    if aligner.state_dict():
        return aligner.estimate(x)
    # `setup` may have stored what it learned of the data, such as the rate.
    settings = {name: value for name, value in vars(aligner).items() if name not in _OF_ANY_MODULE}
    digest = hashlib.sha256(f"{spec.name}{with_defaults(spec)}{x.shape}{settings}".encode())
    digest.update(x.contiguous().numpy().data)
    key = digest.digest()
    if key not in _estimates:
        _estimates[key] = aligner.estimate(x)
        if len(_estimates) > _REMEMBERED:
            _estimates.popitem(last=False)
    return _estimates[key]

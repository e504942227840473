"""The config section `domains`: which training trials count as one domain."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pydantic import PositiveInt

from eegdg.core.covariates import groups_of
from eegdg.core.trials import IDENTITY, group_codes

_LEVELS = IDENTITY[:4]


@dataclass(frozen=True)
class Domains:
    """The config section `domains`.

    by: what one domain is: a `dataset`, `subject`, `session`, `run`, or a column of the data such as `site`.
        `auto` is the coarsest of subject, session and run of which there are several.
    blocks: merge consecutive domains into this many.
    """

    by: str = "auto"
    blocks: PositiveInt | None = None

    def assign(self, table: pd.DataFrame) -> tuple[np.ndarray, tuple[str, ...]]:
        """Return each row's domain index, and the domains' names."""
        codes, names = self._groups(table)
        if self.blocks is None or self.blocks >= len(names):
            return codes, tuple(names)
        block = np.arange(len(names)) * self.blocks // len(names)
        merged = ["+".join(np.array(names)[block == index]) for index in range(self.blocks)]
        return block[codes], tuple(merged)

    def _groups(self, table: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
        level = self._level(table)
        if level not in _LEVELS:
            codes, names = groups_of(table, level, "domains.by").factorize()
            return codes.astype(np.int64), list(names)
        codes = group_codes(table, level)
        keys = list(IDENTITY[1 : IDENTITY.index(level) + 1]) or ["dataset"]
        first_rows = np.unique(codes, return_index=True)[1]
        return codes, ["/".join(row) for row in table[keys].to_numpy()[first_rows]]

    def _level(self, table: pd.DataFrame) -> str:
        if self.by != "auto":
            return self.by.casefold() if self.by.casefold() in _LEVELS else self.by
        for level in ("subject", "session", "run"):
            if group_codes(table, level).any():
                return level
        return "subject"

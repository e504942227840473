"""The config section `domains`: which training trials count as one domain."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import PositiveInt

from eegdg.core.trials import IDENTITY, group_codes


@dataclass(frozen=True)
class Domains:
    """`auto` is the coarsest of subject, session and run of which there are several."""

    by: Literal["auto", "dataset", "subject", "session", "run"] = "auto"
    blocks: PositiveInt | None = None

    def assign(self, table: pd.DataFrame) -> tuple[np.ndarray, tuple[str, ...]]:
        """Return each row's domain index, and the domains' names."""
        level = self._level(table)
        codes = group_codes(table, level)
        keys = list(IDENTITY[1 : IDENTITY.index(level) + 1]) or ["dataset"]
        first_rows = np.unique(codes, return_index=True)[1]
        names = ["/".join(row) for row in table[keys].to_numpy()[first_rows]]
        if self.blocks is None or self.blocks >= len(names):
            return codes, tuple(names)
        block = np.arange(len(names)) * self.blocks // len(names)
        merged = ["+".join(np.array(names)[block == index]) for index in range(self.blocks)]
        return block[codes], tuple(merged)

    def _level(self, table: pd.DataFrame) -> str:
        if self.by != "auto":
            return self.by
        for level in ("subject", "session", "run"):
            if group_codes(table, level).any():
                return level
        return "subject"

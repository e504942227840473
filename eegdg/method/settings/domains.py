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
        """Each row's domain index, and the domains' names."""
        levels = ("subject", "session", "run") if self.by == "auto" else (self.by,)
        level = next((each for each in levels if group_codes(table, each).any()), levels[0])
        codes = group_codes(table, level)
        keys = list(IDENTITY[1 : IDENTITY.index(level) + 1]) or ["dataset"]
        names = ["/".join(row) for row in table[keys].to_numpy()[np.unique(codes, return_index=True)[1]]]
        if self.blocks is None or self.blocks >= len(names):
            return codes, tuple(names)
        block = np.arange(len(names)) * self.blocks // len(names)
        merged = ("+".join(names[i] for i in np.flatnonzero(block == b)) for b in range(self.blocks))
        return block[codes], tuple(merged)

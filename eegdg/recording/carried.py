"""Numbers that go with a recording, such as an age, a rating for each trial or the depth of anaesthesia."""

from dataclasses import dataclass

import numpy as np


def cue_column(name: str) -> str:
    """Return the column of a table of cues that carries the numbers called `name`."""
    return f"column_{name}"


@dataclass(frozen=True, eq=False)
class Column:
    """One value for a whole recording, or a series of values that runs beside its signal.

    A reader gives whatever the file holds, and `eegdg.io.values` works out what the values belong to.

    times: when each value of a series starts to hold, in seconds from the first sample.
    step: the seconds for which each holds.
    """

    values: np.ndarray
    times: np.ndarray | None = None
    step: float = 0.0

    @property
    def is_series(self) -> bool:
        return self.values.size > 1

    def latest(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """Return the last value of the series within each span of seconds, or NaN if it has none there."""
        assert self.times is not None
        last = np.searchsorted(self.times, stops - 1e-6) - 1
        within = (last >= 0) & (self.times[last] + self.step > starts + 1e-6)
        return np.where(within, self.values[last], np.nan)

"""Names for the columns of a table with no header, with its channels numbered as the device numbers them."""

from collections.abc import Collection, Sequence

import pandas as pd

from eegdg.io import columns

#: By the columns in a BrainFlow file: the first EEG column, and how many there are. The boards are the Muse,
#: the Crown and Notion, the Ganglion, the Unicorn, the Cyton, the Cyton with a Daisy, and the FreeEEG32.
_BRAINFLOW = {8: (1, 4), 12: (1, 8), 15: (1, 4), 19: (0, 8), 24: (1, 8), 32: (1, 16), 35: (1, 32)}


def device_names(table: Sequence[pd.Series], kinds: list[str]) -> list[str] | None:
    """Return the names of the columns if they are laid out as BrainFlow or Neurosity writes them."""
    width = len(kinds)
    unix = [
        kind == "time" and table[i].dtype.kind == "f" and table[i].max() > 1e9 for i, kind in enumerate(kinds)
    ]
    if width == 11 and unix[10] and kinds[0] == "counter" and kinds[9] in ("marker", "aux"):
        return ["Counter", *columns.numbered(8), "Marker", "Timestamp"]
    if width not in _BRAINFLOW or not unix[-2] or kinds[-1] not in ("marker", "aux"):
        return None
    first, count = _BRAINFLOW[width]
    if width == 12 and all(kinds[5:9]):  # a BrainBit, which has resistances there
        count = 4
    counter = 0 if first else 15
    if kinds[counter] != "counter" or {"time", "counter"} & set(kinds[first : first + count]):
        return None
    names = [f"Aux {i + 1}" for i in range(width - 2)]
    names[counter], names[first : first + count] = "Counter", columns.numbered(count)
    return [*names, "Timestamp", "Marker"]


def guessed_names(kinds: list[str], told: Collection[int | None]) -> list[str]:
    """Return a name for each column. `told` are those that the layout names as triggers or labels.

    A flat column before a signal is a dead channel, and keeps its number so that no neighbour takes it.
    """
    names: list[str] = []
    count = 0
    for i, kind in enumerate(kinds):
        following = next((later for later in kinds[i:] if later != "aux"), "aux")
        if i not in told and not following:
            count += 1
            names.append(f"CH{count}")
        else:
            names.append(f"aux{i + 1}" if i in told or kind in ("aux", *names) else kind)
    return names


def kind_of(column: pd.Series) -> str:
    """Return what a column seems to hold: `time`, `counter`, `marker`, `aux`, or nothing for a signal."""
    if column.dtype.kind not in "fiu":
        if ":" in str(column.iloc[0]):
            return "time"
        return "marker" if 4 * column.nunique() < len(column) else ""
    if column.nunique() <= 1:
        return "marker" if column.isna().any() and column.notna().any() else "aux"
    if columns.counts_samples(column.dropna().to_numpy(float)):
        return "counter"
    steps = column.diff().iloc[1:]
    rises, falls = (steps > 0).mean(), (steps < 0).mean()
    if (rises > 0.3 and falls < 0.1) or (column.min() > 1e9 and rises > falls):
        return "time"
    return "marker" if (steps.fillna(0) == 0).mean() > 0.8 else ""

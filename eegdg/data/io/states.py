"""Events from states as BCI2000 keeps them: a number for every sample, which is 0 while nothing happens."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from eegdg.data.io.columns import as_text, label_events
from eegdg.data.recording import make_cues

#: A state with more values than this is a measurement, as are BCI2000's clocks and positions.
_MOST_CODES, _MEASUREMENTS = 255, ("Time", "PosX", "PosY", "PosZ")


def state_events(states: Mapping[str, np.ndarray], sfreq: float, breaks: Sequence[int] = ()) -> pd.DataFrame:
    """Return the events of all states. Those of the cue are bare codes, and the others as in `Feedback=1`.

    Where `StimulusType` marks the stimuli that were attended, each is also a `target` or a `nontarget`.
    """
    coded = {name: values for name, values in states.items() if len(pd.unique(values)) <= _MOST_CODES}
    cued = [name for name in ("StimulusCode", "TargetCode") if name in states and states[name].any()]
    tables = [held_codes(states[name], sfreq, breaks) for name in cued[:1]]
    for name, values in coded.items():
        if values.min() < values.max() and name not in cued[:1] and not name.endswith(_MEASUREMENTS):
            cues = held_codes(values, sfreq, breaks)
            tables.append(cues.assign(event=f"{name}=" + cues["event"]))
    if "StimulusCode" in cued and np.any(states.get("StimulusType", 0)):
        kinds = np.where(states["StimulusType"], "target", "nontarget")
        tables.append(held_codes(states["StimulusCode"], sfreq, breaks, kinds))
    return pd.concat([make_cues([]), *tables]).sort_values("onset", kind="stable", ignore_index=True)


def held_codes(
    codes: np.ndarray, sfreq: float, breaks: Sequence[int] = (), labels: np.ndarray | None = None
) -> pd.DataFrame:
    """Return an event for each run of a code but 0. With `labels`, it takes that of its first sample."""
    cues, _ = label_events(codes.astype(float), sfreq, breaks)
    cues = cues[cues["event"] != "0"]
    return cues if labels is None else named_by(labels, cues, sfreq)


def named_by(labels: np.ndarray, cues: pd.DataFrame, sfreq: float) -> pd.DataFrame:
    """Return `cues`, each named by its own label, or by that of the sample at which it starts."""
    if len(labels) != len(cues):
        labels = labels[np.round(cues["onset"].to_numpy() * sfreq).astype(int)]
    return cues.assign(event=[as_text(label) for label in labels.tolist()])

"""Arrays of epochs: their classes from labels or from an axis, and the flashes within a speller's epochs."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError
from eegdg.io.formats.matlab import signal as signals
from eegdg.io.formats.matlab.events import LABELS, codes_in, epoch_labels
from eegdg.io.formats.matlab.variables import Variables, leaf
from eegdg.io.sample_events import held_codes, label_events, state_events
from eegdg.recording.recording import Recording

_ORDER = ("trial", "class", "channel", "time")


def as_trials(
    file: Variables,
    key: str,
    x: np.ndarray,
    counts: dict[str, tuple[str, int]],
    rate: float | None,
    *,
    events: bool,
) -> tuple[np.ndarray, np.ndarray | None, dict[str, np.ndarray]]:
    """Return the signal as ([trial,] channel, time), its trials' labels and its states.

    counts: who gives an axis what length.
    """
    taken = [source for source, _ in counts.values()]
    plain = x.ndim == 3 and "class" not in signals.named_axes(file, key, x.ndim)
    states = _states(file, key, counts) if plain and events else {}
    found = None
    if plain and not (states and (file.layout.trigger or file.layout.labels)):
        try:
            found = epoch_labels(file, key, x.shape, taken)
        except UserError:
            if events:  # otherwise they would only have helped to tell the axes
                raise
    if found:
        counts, states = counts | {"trial": (found[0], len(found[1]))}, {}
    elif plain and not states:
        for name, values in file.carried.items():
            if values.ndim == 1 and len(values) in x.shape:
                counts = counts | {"trial": (name, len(values))}
    for name, state in states.items():
        counts = {"channel": (name, x.size // state.size), **counts}
    times = signals.beside(file, key, "time", x.shape)
    # A vector of times as long as the labels says when each trial began.
    if times is not None and len(times) not in (n for _, n in counts.values()):
        counts = counts | {"time": ("its times", len(times))}
    order = signals.axes(file, key, x.shape, counts, rate)
    # Blocks stay whole and in their order, as they were recorded.
    axes = sorted(range(x.ndim), key=lambda axis: (_ORDER.index(order[axis]), -axis))
    labels = found[1] if found else None
    if x.ndim > 2 and not plain and (grid := _label_grid(file, key, order, taken)) is not None:
        labels = grid.transpose(axes).ravel()
    x = x.transpose(axes)
    return x.reshape(-1, *x.shape[-2:]) if x.ndim > 2 else x, labels, states


def flashes(file: Variables, epochs: Recording, states: dict[str, np.ndarray]) -> Recording:
    """Return epochs that have events within them as one recording, with a break between each two."""
    assert epochs.sfreq
    count, _, length = epochs.signal.shape
    breaks = tuple(range(length, count * length, length))
    rows = {name: (one if one.shape == (count, length) else one.T).ravel() for name, one in states.items()}
    trigger, labels = (file.spelling(name or "") for name in (file.layout.trigger, file.layout.labels))
    if file.layout.labels and not labels:  # the trigger's codes must not pass for classes
        raise file.unclear(f"there is no {file.layout.labels}", "For its codes, add {flag}.", labels=None)
    if labels and labels not in rows:
        rows[labels] = codes_in(file, labels, [count], ()).repeat(length)
    if trigger:
        cues = held_codes(rows[trigger], epochs.sfreq, breaks, rows[labels] if labels else None)
    elif labels:
        cues = label_events(rows[labels], epochs.sfreq, breaks)
    else:
        own_names = {name.rpartition(".")[2]: row for name, row in rows.items()}
        cues = state_events(own_names, epochs.sfreq, breaks)
    return replace(epochs, signal=np.hstack(list(epochs.signal)), cues=cues, breaks=breaks)


def _states(file: Variables, key: str, counts: dict[str, tuple[str, int]]) -> dict[str, np.ndarray]:
    """Return the variables with a code for every sample of every epoch, if they are to give the events."""
    shape, layout, given = file.arrays[key].shape, file.layout, signals.named_axes(file, key, 3)
    width = shape[given[:3].index("channel")] if "channel" in given[:3] else counts.get("channel", ("", 0))[1]
    axes = [axis for axis, n in enumerate(shape) if n == width or (not width and n < max(shape))]
    shapes = [sorted(shape[:axis] + shape[axis + 1 :]) for axis in axes]
    fitting = {k: a for k, a in file.arrays.items() if sorted(a.shape) in shapes and a.dtype.kind != "U"}
    if wanted := layout.trigger or layout.labels:
        # Until the channels are known, a table of labels may fit by chance.
        return fitting if file.spelling(wanted) in fitting and (layout.trigger or width) else {}
    names = [name for name in fitting if layout.revision >= 3 and not re.fullmatch(LABELS, leaf(name))]
    return {name: fitting[name] for name in names if len(pd.unique(fitting[name].ravel())) < 256}


def _label_grid(file: Variables, key: str, order: tuple[str, ...], taken: list[str]) -> np.ndarray | None:
    """Return each trial's label, on the signal's own axes. With no variable for it, classes count from 1."""
    shape = np.where(np.isin(order, ("channel", "time")), 1, file.arrays[key].shape).tolist()
    # A variable may have a label for each trial, or for each class.
    along = [n if role == "class" else 1 for role, n in zip(order, shape, strict=True)]
    forms = {tuple(n for n in form if n > 1): form for form in (shape, along)}
    fitting = [k for k, a in file.arrays.items() if a.ndim and a.shape in forms and k not in taken]
    wanted = file.layout.labels and file.spelling(file.layout.labels)
    if wanted and wanted not in fitting:
        fix = "Leave it out to number the classes, as in {flag}."
        raise file.unclear(f"{wanted} has no label for each class or trial of {key}", fix, labels=None)
    if file.layout.labels and not wanted:
        return None
    if len(names := [wanted] if wanted else file.called(LABELS, key, fitting)) > 1:
        raise file.unclear(f"the labels could be {' or '.join(names)}", labels=names[0])
    if not names and "class" not in order:
        return None
    labels = file.arrays[names[0]] if names else np.arange(1, max(along) + 1)
    return np.broadcast_to(labels.reshape(forms[labels.shape]), shape)

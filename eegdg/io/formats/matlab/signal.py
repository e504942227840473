"""Which variable of a MATLAB file is the signal, and its axes, rate and channels."""

import re
from collections.abc import Mapping, Sequence
from itertools import permutations

import numpy as np

from eegdg.core.errors import listed
from eegdg.io import columns
from eegdg.io.formats.matlab.variables import Variables, leaf, parent, shape_text
from eegdg.io.layout import with_meanings
from eegdg.io.timestamps import in_seconds
from eegdg.recording.voltage import microvolts

_SIGNAL = r"eeg|eegdata|signals?|data|x|samples|trial|cnt"
_NOT_SIGNAL = r"ica.*|.*(pos|locs?|info)|trl|tra"
RATE = r"fs|sf|sr|sfreq|srate|fsample|rate|hz|(sample|sampling|samp)(rate|freq|frequency)(hz)?"
_CHANNELS = r"(ch|chan|channel|electrode|elec)s?(names?|labels?|list)|channels|chans|electrodes|clab"
#: The other words for each kind of axis.
_AXES = {"trial": "epoch|rpt|block|repetition|run", "channel": "chan|electrode", "time": "sample"}
_AXES["class"] = "target|condition|stimulus|frequency|label"
#: Where nothing else tells the axes apart: no cap has more channels, and no trial is shorter in seconds.
_MOST_CHANNELS, _SHORTEST = 300, 0.2


def find_signal(file: Variables) -> str:
    """The name of an array or a cell of matrices: the one that is far larger than the rest."""
    sizes = {key: array.size for key, array in file.arrays.items() if array.ndim and array.dtype.kind != "U"}
    sizes |= {key: sum(matrix.size for matrix in cell) for key, cell in file.cells.items()}
    largest = sorted(sizes, key=lambda key: -sizes[key])
    if not largest:
        raise file.unclear("no variable is a signal", "Leave it out of data.path.")
    if file.layout.signal:
        wanted = with_meanings(file.layout.signal)[0]
        key = file.spelling(wanted)
        if key in sizes:
            return key
        largest = [inside for inside in largest if inside.startswith(f"{key}.")] or largest
        if not largest[0].startswith(f"{key}."):
            raise file.unclear(f"there is no signal {wanted}", "Name it, as in {flag}.", signal=largest[0])
    found = [key for key in largest if key in file.cells or file.arrays[key].ndim > 1] or largest
    found = [key for key in found if not re.fullmatch(_NOT_SIGNAL, leaf(key))] or found
    found = [key for key in found if columns.role(leaf(key)) != "time"] or found
    rivals = [key for key in found if 20 * sizes[key] >= sizes[found[0]]]
    if len(rivals) > 1 and re.fullmatch(_SIGNAL, leaf(found[0])):
        known = ("trigger", "labels", "other")
        rivals = [found[0], *(key for key in rivals[1:] if columns.role(leaf(key)) not in known)]
    if len(rivals) > 1:
        rivals.sort(key=lambda key: "train" not in key.casefold())  # a test set often has no labels
        fix = "Add {flag}. If each is one class, save each to its own file and put {label} in data.path."
        raise file.unclear(f"the signal could be {' or '.join(rivals[:6])}", fix, signal=rivals[0])
    return rivals[0]


def stated_rate(file: Variables, signal: str) -> float | None:
    """The rate that the layout or a variable gives."""
    wanted = file.layout.sfreq
    if isinstance(wanted, str):
        keys = [file.spelling(wanted) or wanted]
    elif wanted or not (keys := file.called(RATE, signal)):
        return wanted
    arrays = [file.arrays.get(key, np.array("")) for key in keys]
    rates = {rate for array in arrays for rate in np.unique(array)[:2].tolist()}
    if len(rates) > 1 or not re.fullmatch(r"[0-9]+\.?[0-9]*( ?Hz)?", text := columns.as_text(rates.pop())):
        raise file.unclear(f"{' and '.join(keys)} is not one rate in Hz", "Give it, as in {flag}.", sfreq=250)
    return float(text.removesuffix("Hz"))


def beside(file: Variables, signal: str, role: str, lengths: Sequence[int]) -> np.ndarray | None:
    """Return the vector with the `time` or the `counter` of each sample, whose length is one of `lengths`."""
    fitting = [
        key
        for key, array in file.arrays.items()
        if array.ndim == 1 and len(array) in lengths and array.dtype.kind in "fiu" and key != signal
        if columns.role(leaf(key)) == role and len(array) > 2
    ]
    keys = file.called(".*", signal, fitting)
    return file.arrays[keys[0]].astype(float) if keys else None


def seconds(file: Variables, signal: str, length: int, rate: float | None) -> np.ndarray | None:
    """Return the time of each sample in seconds, if the file has times and their unit is clear."""
    times = beside(file, signal, "time", [length])
    return None if times is None else in_seconds(times, rate)


def channel_names(file: Variables, signal: str, shape: Sequence[int]) -> tuple[str, list[str]] | None:
    """The variable that names the channels, and the names."""
    wanted = file.layout.channels
    texts = {key: a.ravel().tolist() for key, a in file.arrays.items() if a.dtype.kind == "U" and a.ndim < 2}
    if isinstance(wanted, str):
        key = file.spelling(wanted)
        keys = [one for one in (key, f"{key}.labels") if one in texts]
        if not keys:
            names = columns.numbered(min(shape))
            raise file.unclear(f"{wanted} is not a list of names", "List them: {flag}.", channels=names)
    else:
        # `labels` may as well be the classes, but those repeat.
        fitting = [key for key, names in texts.items() if len(set(names)) == len(names) in shape]
        sites = [k for k in fitting if 2 * [*map(columns.role, texts[k])].count("eeg") > len(texts[k]) > 1]
        keys = file.called(_CHANNELS, signal, fitting) or file.called("labels?", signal, fitting)
        keys = keys or file.called(".*", signal, sites)
        keys = keys or ([] if wanted else file.called(_CHANNELS, signal, texts))
    if not keys:
        return None
    if len({tuple(texts[key]) for key in keys}) > 1:
        raise file.unclear(f"the channels' names could be {' or '.join(keys)}", channels=keys[0])
    return keys[0], texts[keys[0]]


def channel_facts(file: Variables, signal: str, field: str, names: Sequence[str]) -> list[str]:
    """The `unit` or `type` of each channel, or empty text. FieldTrip's header may list more channels."""
    for key in file.called(f"(chan|channel|y)?{field}s?", signal):
        values = [columns.as_text(value) for value in file.arrays[key].ravel().tolist()]
        labels = [file.arrays.get(f"{parent(key)}.{word}") for word in ("label", "labels")]
        for own in (array.ravel().tolist() for array in labels if array is not None):
            if len(own) == len(values) and set(names) <= set(own):
                return [values[own.index(name)] for name in names]
        if field == "unit" and len(values) in (1, len(names)) and any(map(microvolts, values)):
            return values * (len(names) // len(values))
    return [""] * len(names)


def named_axes(file: Variables, signal: str, ndim: int) -> tuple[str, ...]:
    """Return what the brackets in `data.layout.signal`, or the signal's toolbox, call each axis."""
    words = with_meanings(file.layout.signal or "")[1] or _toolbox_axes(file, signal, ndim)
    forms = {role: f"({role}|{others})(e?s)?" for role, others in _AXES.items()}
    return tuple(next((role for role in forms if re.fullmatch(forms[role], word)), word) for word in words)


def axes(
    file: Variables,
    signal: str,
    shape: Sequence[int],
    counts: Mapping[str, tuple[str, int]],
    rate: float | None,
) -> tuple[str, ...]:
    """Return what each axis is: channel, time, trial or class. `counts`: who gives an axis what length."""
    size, given = shape_text(np.broadcast_to(0, shape)), named_axes(file, signal, len(shape))
    roles = ("time", "channel", "class" if len(shape) > 3 else "trial")[: len(shape)]
    places = (dict(zip(at, roles, strict=True)) for at in permutations(range(len(shape)), len(roles)))
    orders = [tuple(place.get(axis, "trial") for axis in range(len(shape))) for place in places]
    others = sorted(role for role in given if role != "trial")
    valid = len(given) == len(shape) and others in (["channel", "time"], ["channel", "class", "time"])

    def fits(order: Sequence[str]) -> bool:
        return all(shape[order.index(role)] == n for role, (_, n) in counts.items())

    if valid and fits(given):
        return given
    if not (orders := list(filter(fits, orders))):
        lengths = " and ".join(f"the {n} of {source}" for source, n in counts.values())
        fix = "Name the variables that belong together in data.layout: signal, labels and channels."
        raise file.unclear(f"the axes of {signal} ({size}) do not fit {lengths}", fix)
    orders = [o for o in orders if shape[o.index("channel")] <= _MOST_CHANNELS] or orders
    orders = [o for o in orders if shape[o.index("time")] >= _SHORTEST * (rate or 100)] or orders
    if len(orders) == 1 and not given:
        return orders[0]
    # Time is most often the longest axis, with the channels just before it, and classes outnumber blocks.
    orders.sort(key=lambda o: -shape[o.index("class")] if "class" in o else 0)
    orders.sort(key=lambda o: (-shape[o.index("time")], o.index("time") - o.index("channel") != 1))
    readings = [f"{signal}({', '.join(order)})" for order in orders[:6]]
    misfit = f"does not fit the axes ({listed(given)}), but " if given else ""
    problem = f"{signal} is {size}, which {misfit}could be {' or '.join(readings)}"
    if "class" not in orders[0]:
        raise file.unclear(problem, "Say which, as in {flag}.", signal=readings[0])
    # Only the user knows how many classes there are, so each number gets its flag.
    flags: dict[int, str] = {}
    for order, reading in zip(orders, readings, strict=False):
        flags.setdefault(shape[order.index("class")], file.layout.flag(signal=reading))
    raise file.unclear(problem, " ".join(f"For {n} classes, add {flag}." for n, flag in flags.items()))


def _toolbox_axes(file: Variables, signal: str, ndim: int) -> tuple[str, ...]:
    """The order that FieldTrip or EEGLAB prescribes, where the signal is in one of their structs."""
    fields = {leaf(key): array for key, array in file.arrays.items() if parent(key) == parent(signal)}
    if len(order := str(fields.get("dimord", "")).split("_")) == ndim:
        return tuple(order)
    if leaf(signal) == "trial" and "label" in fields and ndim == 2:
        return "channel", "time"
    return ("channel", "time", "trial")[:ndim] if {"nbchan", "pnts"} <= set(fields) else ()

"""The conventions of Lab Streaming Layer that a live stream and an XDF file share."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from eegdg.io.columns import Fields, as_text, role
from eegdg.io.table import column_key

_LATER = {"label": "alias", "unit": "units"}
_OWN = ("label", "alias", "name", "type")
_TIME_OF_DAY = r"([0-9/.-]{8,10}[T ])?[0-9]{1,2}:[0-9]{2}:[0-9]{2}[0-9.,:+Z-]*"


def stated_channels(desc: object, width: int) -> list[dict[str, str]]:
    """Return each channel's fields from a header's `desc`, nested as pyxdf gives it.

    A unit or a factor that is stated once for the whole stream counts for each channel. Earlier
    revisions read only a channel's own `label` and `unit`, so other forms become `alias` and `units`.
    """
    group = _children(desc, "channels")[:1] or [None]
    nodes = (*_children(desc, "acquisition"), desc, *group)
    shared = {key: text for node in nodes for key, text in _texts(node).items()}
    shared = {_LATER.get(key, key): text for key, text in shared.items() if key not in _OWN}
    channels = [_texts(channel) for channel in _children(group[0], "channel")]
    return [shared | own for own in (channels if len(channels) == width else [{}] * width)]


def label_of(fields: Mapping[str, str]) -> str:
    return fields.get("label") or fields.get("alias") or fields.get("name", "")


def is_sampled(values: np.ndarray, stamps: np.ndarray, stated: float) -> bool:
    """Return whether a numeric marker stream is a trigger line, sampled whether or not anything happens.

    Many senders state a rate and yet send one sample for each marker, so the stamps decide.
    """
    if not stated or len(stamps) < 8:
        return False
    lag = min(len(stamps) // 2, round(stated) + 1)
    seconds = np.median(stamps[lag:] - stamps[:-lag]) / lag
    if seconds < 1 / 30 or abs(seconds * stated - 1) > 0.05:
        return bool(seconds < min(1 / 30, 2 / stated))
    # At a pace that stimuli may have too, a line rests at 0 or holds each of its states.
    changes = np.flatnonzero((values[1:] != values[:-1]).any(1)) + 1
    lengths = np.diff([0, *changes, len(values)])
    rests = (values == 0).all(1).mean() > 0.5
    return bool(rests or (len(changes) and np.quantile(lengths, 0.25, method="lower") > 2))


def code_channels(channels: Fields, values: np.ndarray, stamps: np.ndarray) -> list[int]:
    """Return the channels of a marker stream that say what happened, without those that say when."""
    codes = [i for i, fields in enumerate(channels) if not _is_time(label_of(fields), values[:, i], stamps)]
    # Beside a channel whose values recur, one that never repeats is a measurement or a running number.
    kinds = {i: len(pd.unique(values[:, i])) for i in codes}
    if len(values) >= 8 and any(1 < count <= len(values) / 2 for count in kinds.values()):
        codes = [i for i in codes if kinds[i] < len(values)]
    return codes or list(range(len(channels)))


def trigger_lines(channels: Fields, codes: list[int], values: np.ndarray) -> dict[int, str]:
    """Return the channels of a sampled stream that give events, each with the start of its events' names.

    The first gives bare codes. Any other of whole numbers gives events such as `Button=1`.
    """
    lines = {codes[0]: ""}
    for i in codes[1:]:
        if not np.nan_to_num(values[:, i].astype(float) % 1).any():
            lines[i] = f"{label_of(channels[i]) or f'CH{i + 1}'}="
    return lines


def marker_name(sample: Iterable[object]) -> str:
    return "/".join(filter(None, map(as_text, sample)))[:200]


def _is_time(label: str, values: np.ndarray, stamps: np.ndarray) -> bool:
    """Return whether a channel of markers is a clock or a running number, by its label or its values."""
    named = re.search("time|stamp|onset|latency|duration|^rt$", column_key(label))
    if named or role(label) in ("time", "counter") or re.fullmatch(_TIME_OF_DAY, str(values[0])):
        return True
    numbers = np.asarray(pd.to_numeric(values, errors="coerce"), float)
    if role(label) in ("trigger", "labels") or not np.isfinite(numbers).all():
        return False
    on_a_clock = (numbers > 1e9).all() or (np.abs(numbers - stamps) < 1).all()
    rising = len(numbers) > 1 and (np.diff(numbers) > 0).all()
    keeps_pace = any(np.ptp(numbers * unit - stamps) < 0.1 * np.ptp(stamps) for unit in (1, 1e-3, 1e-6))
    return bool(on_a_clock or (rising and (keeps_pace or len(numbers) > 20)))


def _children(node: object, tag: str) -> list[object]:
    return list(node.get(tag, ())) if isinstance(node, Mapping) else []


def _texts(node: object) -> dict[str, str]:
    children = node.items() if isinstance(node, Mapping) else ()
    texts = {tag: first.strip() for tag, (first, *_) in children if isinstance(first, str)}
    keys = {tag: _LATER.get(column_key(tag), column_key(tag)) for tag in texts if tag not in _LATER}
    return {keys.get(tag, tag): text for tag, text in texts.items()}

"""Look at recordings as they are stored, and carry on past those that training would refuse."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np

from eegdg.core.errors import UserError, listed
from eegdg.io.item import Item
from eegdg.io.opening import Opener
from eegdg.io.read_errors import out_of_memory
from eegdg.preprocessing.corrections import corrected
from eegdg.preprocessing.montage import bad_channel_warning
from eegdg.preprocessing.quality import signal_warnings
from eegdg.preprocessing.stretches import find_stretches
from eegdg.recording import voltage
from eegdg.recording.channels import names_for
from eegdg.recording.evidence import eeg_channels
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording


@dataclass(frozen=True, eq=False)
class Inspected:
    """One recording. `amplitude` is in microvolts, and `pieces` is None for a continuous one."""

    item: Item
    channels: tuple[str, ...]
    others: tuple[str, ...]
    sfreq: float | None
    seconds: float
    pieces: int | None
    stretches: int
    amplitude: float
    events: list[str]
    content: bytes


@dataclass
class Inspection:
    seen: list[Inspected] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def inspect_items(items: Sequence[Item], recipe: Recipe) -> Inspection:
    """Reads one item at a time. `faults` are the files that cannot be read."""
    found = Inspection()
    with closing(Opener(recipe)) as opener:
        for item in items:
            try:
                found.seen.append(_look(item, opener(item), recipe, found.doubts))
            except UserError as error:
                found.faults.append(str(error))
            except MemoryError:
                found.faults.append(str(out_of_memory(item.path)))
    if found.seen:
        found.doubts += _differences(found.seen)
    return found


def _look(item: Item, recording: Recording, recipe: Recipe, doubts: list[str]) -> Inspected:
    recording = corrected(recording, recipe)
    names = eeg = list(recording.channels)
    if recording.sfreq:
        names = names_for(recipe, recording.channels, item.name)
        eeg = eeg_channels(recipe, recording) or names
        eeg = [name for name in recipe.channels or () if name in names] or eeg
    axis = 0 if recording.continuous else 1
    signal = np.take(recording.signal, [names.index(name) for name in eeg], axis)
    picked = voltage.in_unit(replace(recording, signal=signal, channels=tuple(eeg)), recipe.unit)
    stretches = find_stretches(picked, recipe)
    who = f"Subject {item.ids['subject']} ({item.name})"
    doubts += recording.warnings
    finite = np.isfinite(signal[:, stretches.recorded()] if stretches.missing.any() else signal)
    if (lacking := ~finite.all(axis=tuple(set(range(finite.ndim)) - {axis}))).any():
        doubts.append(f"{who} holds NaN or infinity in channel {listed(np.array(eeg)[lacking])}.")
    elif recording.sfreq:
        try:
            doubts += signal_warnings(picked, stretches, who)
        except UserError as error:
            doubts.append(str(error))
    bads = [name for name, given in zip(names, recording.channels, strict=True) if given in recording.bads]
    if (bads := [name for name in eeg if name in bads]) and not recipe.interpolate:
        doubts.append(bad_channel_warning(bads, who))
    elif bads:
        doubts.append(f"{who} marks {listed(bads)} as bad. Such channels are rebuilt where they are few.")
    return Inspected(
        item,
        tuple(eeg),
        tuple(name for name in names if name not in eeg),
        recording.sfreq,
        recording.seconds,
        None if recording.continuous else len(signal),
        int((~stretches.missing).sum()),
        voltage.amplitude(picked.signal, picked.sfreq) if picked.sfreq else 0.0,
        [event for event in recording.cues["event"] if event],
        hashlib.sha256(np.ascontiguousarray(signal).data).digest(),
    )


def _differences(seen: Sequence[Inspected]) -> list[str]:
    doubts = []
    rate = Counter(one.sfreq for one in seen).most_common(1)[0][0]
    usual = Counter(frozenset(one.channels) for one in seen).most_common(1)[0][0]
    first: dict[bytes, Item] = {}
    for one in seen:
        name, twin = one.item.name, first.setdefault(one.content, one.item)
        if one.sfreq and rate and one.sfreq != rate:
            doubts.append(f"{name} is at {one.sfreq:g} Hz and most are at {rate:g}. It will be resampled.")
        if lacking := sorted(usual - set(one.channels)):
            doubts.append(f"{name} lacks the channels {listed(lacking)}.")
        if twin is not one.item and (twin.path != one.item.path or "onset" not in twin.marks):
            doubts.append(
                f"{name} (subject {one.item.ids['subject']}) is a duplicate of {twin.name} "
                f"(subject {twin.ids['subject']})."
            )
    return doubts

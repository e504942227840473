"""Look at recordings as they are stored, and carry on past those that training would refuse."""

from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from eegdg.core.arrays.signatures import Signature
from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, warn
from eegdg.io.item import Item
from eegdg.io.opening import Opener
from eegdg.io.read_errors import out_of_memory
from eegdg.preprocessing.corrections import corrected
from eegdg.preprocessing.montage import bad_channel_notice
from eegdg.preprocessing.quality import warn_of_signal
from eegdg.preprocessing.stretches import find_stretches
from eegdg.preprocessing.study.subject import signature_of
from eegdg.recording import voltage
from eegdg.recording.channels import names_for
from eegdg.recording.evidence import eeg_channels
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording


@dataclass(frozen=True, eq=False)
class Inspected:
    """One recording. `amplitude` is in microvolts, and `pieces` is None for a continuous one.

    content: hashes of its signal, which a copy shares in any format.
    """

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


def inspect_items(items: Sequence[Item], recipe: Recipe) -> tuple[list[Inspected], list[str]]:
    """Read one item at a time, and warn of what looks wrong. Return them, and why others cannot be read."""
    seen, faults = [], []
    with closing(Opener(recipe)) as opener:
        for item in items:
            try:
                seen.append(_look(item, opener(item), recipe))
            except UserError as error:
                faults.append(str(error))
            except MemoryError:
                faults.append(str(out_of_memory(item.path)))
    if seen:
        _warn_of_differences(seen)
    return seen, faults


def _look(item: Item, recording: Recording, recipe: Recipe) -> Inspected:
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
    finite = np.isfinite(signal[:, stretches.recorded()] if stretches.missing.any() else signal)
    if (lacking := ~finite.all(axis=tuple(set(range(finite.ndim)) - {axis}))).any():
        warn(
            Notice("not_finite", f"{who} holds NaN or infinity in channel {listed(np.array(eeg)[lacking])}.")
        )
    elif recording.sfreq:
        try:
            warn_of_signal(picked, stretches, who)
        except UserError as error:
            warn(str(error))
    bads = [name for name, given in zip(names, recording.channels, strict=True) if given in recording.bads]
    if (bads := [name for name in eeg if name in bads]) and not recipe.interpolate:
        warn(bad_channel_notice(bads, who))
    elif bads:
        text = f"{who} marks {listed(bads)} as bad. Such channels are rebuilt where they are few."
        warn(Notice("bad_channel", text))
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
        Signature.parse(signature_of(picked)).long.tobytes(),
    )


def _warn_of_differences(seen: Sequence[Inspected]) -> None:
    rate = Counter(one.sfreq for one in seen).most_common(1)[0][0]
    usual = Counter(frozenset(one.channels) for one in seen).most_common(1)[0][0]
    first: dict[bytes, Item] = {}
    for one in seen:
        name, twin = one.item.name, first.setdefault(one.content, one.item)
        if one.sfreq and rate and one.sfreq != rate:
            text = f"{name} is at {one.sfreq:g} Hz and most are at {rate:g}. It will be resampled."
            warn(Notice("other_rate", text))
        if lacking := sorted(usual - set(one.channels)):
            warn(Notice("missing_channels", f"{name} lacks the channels {listed(lacking)}."))
        if one.content and twin is not one.item and (twin.path != one.item.path or "onset" not in twin.marks):
            text = (
                f"{name} (subject {one.item.ids['subject']}) is a duplicate of {twin.name} "
                f"(subject {twin.ids['subject']})."
            )
            warn(Notice("duplicate_file", text))

"""What the columns of a signal hold, in the formats that do not say: EEG, events or something else."""

import math
import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, warn
from eegdg.io.layout import Layout
from eegdg.io.table import column_key
from eegdg.io.timestamps import Count
from eegdg.recording.channels import is_electrode, is_site, is_trigger, normalise, states_other_type
from eegdg.recording.evidence import eeg_rows, stated_rows
from eegdg.recording.recipe import REVISION
from eegdg.recording.recording import Recording, make_cues
from eegdg.recording.voltage import channel_scales, microvolts, stated_unit

#: What a header states of each channel, such as its `unit` and `type`, by `column_key`.
Fields = Sequence[Mapping[str, str]]

#: By the `column_key` of a column or variable. The first that matches counts.
_ROLES = {
    "trigger": r"(eeg)?(markers?|mrk|trig(ger)?|stim(ulus|ulations?)?|event|annotations?)"
    r"([0-9]*|channel|codes?|id|value(int)?|hardware)|elements",
    "labels": r"(class|true)?labels?|class|y|target|condition",
    "time": r"(original|lsl|unix|sample|elapsed|date)?time(s|stamps?)?(formatted|[mun]?s|sec|[0-9]+hz)?"
    r"|t|ts|seconds|secs?|ms|millis",
    "counter": r"(eeg|sample|packet|package)?(counter|cnt|count|index|idx|num|number)|samples?(id|no)?",
    "trial": r"(trial|epoch)(id|no|number)?",
    "subject": r"(subject|participant|person|user)(id)?",
    # These labels state a type as `EOG` does: motion, inputs, contact quality, band power and device state.
    "other": r"(mot(?!or)|quat|analog|digital|other|notused|valid|deltatime|sync|marker|event).*"
    r"|(eeg)?(bat(t.*)?|interpolated?|rawcq|hardwaremarker)|headbandon|response|run|session"
    r"|(cq|eq|hsi|pow|delta|theta|alpha|beta|gamma)[a-z].*|pm[a-z]{4,}.*",
}


def role(name: str) -> str | None:
    """What a name says that a column holds: a key of `_ROLES`, `eeg`, or None where it says nothing."""
    key = column_key(name)
    if is_trigger(name) and key != "status":  # in a headset's export, that is the amplifier's state
        return "trigger"
    if known := next((role for role, form in _ROLES.items() if re.fullmatch(form, key)), None):
        return known
    if states_other_type(name):
        return "other"
    site = r"((EEG|CHANNEL|CHAN|CH|ELECTRODE)[ _.-]*)?([A-Z]{0,4}[0-9]{1,4}H?|[A-Z]{1,3}Z)([-_].+)?"
    return "eeg" if is_electrode(name) or re.fullmatch(site, normalise(name).upper()) else None


def counts_samples(values: np.ndarray) -> bool:
    """Return whether values start by counting in steps of one or two, as no signal and no clock does."""
    if len(values) < 64 or not np.isfinite(values[:2000]).all():
        return False
    steps = np.diff(values[:2000].astype(float))
    return (
        bool(steps.any()) and np.median(steps[steps != 0]) in (1, 2) and Count.of(values[:2000]) is not None
    )


def counter_among(names: Sequence[str], values: np.ndarray) -> int | None:
    """Return the channel of (time, channel) values that counts the samples, whether or not it says so."""
    roles = [role(name) for name in names]
    named = [i for i, kind in enumerate(roles) if kind == "counter" and Count.of(values[:, i])]
    free = (i for i, kind in enumerate(roles) if kind in ("eeg", None) and not is_electrode(names[i]))
    return named[0] if named else next((i for i in free if counts_samples(values[:, i])), None)


def unit_in(fields: Mapping[str, str], revision: int) -> str | None:
    """Return the unit of stored numbers from the fields of a header, by their `column_key`.

    A bare gain or resolution describes the amplifier, and has been applied. One with a unit is a factor.
    """
    keys = r"(scal(e|ing)|conversion)(factor)?|factor|multiplier"
    factors = [text for key, text in fields.items() if re.fullmatch(keys, key)]
    factors += [f"1e{fields[key]}" for key in ("unitmul", "exponent") if key in fields]
    factors += [fields[key] for key in ("gain", "resolution", "lsb") if microvolts(fields.get(key, ""))]
    unit = fields.get("unit") or (fields.get("units", "") if revision >= 3 else "")
    return stated_unit(unit, factors[0] if factors else "", revision)


def former_scale_notice(name: str) -> Notice:
    text = f"{name} states a factor or unit that this decoder's training ignored, so it is ignored now too."
    return Notice("former_scale", text, "Fit again to apply it.")


def as_recording(
    name: str,
    kept: Mapping[int, str],
    eeg: Sequence[int],
    values: Callable[[int], np.ndarray],
    fields: Fields,
    sfreq: float,
    revision: int,
) -> Recording:
    """Return columns as a signal in microvolts, as yet with no events.

    kept: the names of the columns to keep, by their position. `eeg` are those that may be EEG.
    values: gives a column's stored numbers, as (time) or (trial, time).
    """
    scales, unit = channel_scales([unit_in(own, revision) for own in fields], eeg)
    stated, _ = channel_scales([unit_in(own, REVISION) for own in fields], eeg)
    if not np.array_equal(scales[eeg], stated[eeg]):
        warn(former_scale_notice(name))
    shape = values(min(kept, default=0)).shape
    signal = np.empty((*shape[:-1], len(kept), shape[-1]), np.float32)
    with np.errstate(all="ignore"):
        for row, i in enumerate(kept):
            signal[..., row, :] = values(i) * float(scales[i])
    typed = stated_rows([own.get("type", "") for own in fields])
    return Recording(
        name,
        signal,
        tuple(kept.values()),
        sfreq,
        make_cues([]),
        unit=unit or "uV",
        unit_stated=unit is not None,
        not_eeg=tuple(kept[i] for i in kept if i not in eeg),
        stated_eeg=tuple(kept[i] for i in kept if i in typed),
    )


def numbered(count: int) -> list[str]:
    """Names for channels that have none."""
    return [f"CH{number}" for number in range(1, count + 1)]


def unnamed_notice(count: int, layout: Layout) -> Notice:
    return Notice(
        "unnamed_channels",
        "The channels have no names, so they are matched by their order.",
        f"Put the electrodes' names into {layout.flag(channels=numbered(count))}.",
    )


def position(wanted: str, names: Sequence[str]) -> int | None:
    """Which of `names` a user means. Case and punctuation do not count, and `9` finds `CH9`."""
    if wanted in names:
        return names.index(wanted)
    keys = [column_key(normalise(name)) for name in names]
    key = column_key(normalise(wanted))
    return next((keys.index(form) for form in (key, f"ch{key}") if form in keys), None)


def carried_among(names: Sequence[str], layout: Layout) -> dict[int, str]:
    """Return by position the channels or columns that the recipe carries to the trials. They are no EEG."""
    wanted = {column_key(name): name for name in layout.carried}
    return {i: wanted[column_key(name)] for i, name in enumerate(names) if column_key(name) in wanted}


def chosen_channels(
    names: Sequence[str], eeg: Sequence[int], layout: Layout, name: str
) -> tuple[list[str], list[int]]:
    """The names, and which are EEG, after a list in `layout.channels`. It picks channels, or names them."""
    if not isinstance(layout.channels, tuple):
        return list(names), list(eeg)
    found = [at for wanted in layout.channels if (at := position(wanted, names)) is not None]
    if len(found) == len(layout.channels):
        return list(names), found
    for rows in (eeg, range(len(names))):
        if len(rows) == len(layout.channels):
            new = dict(zip(rows, layout.channels, strict=True))
            moved = any(position(wanted, names) not in (None, row) for row, wanted in new.items())
            if moved or all(is_site(normalise(names[row])) for row in rows):
                missing = [wanted for wanted in layout.channels if position(wanted, names) is None]
                raise UserError(
                    f"data.layout.channels names {listed(missing)}, but the channels of {name} are "
                    f"{listed(names, 40)}. Correct it, or give a channel another name with data.rename."
                )
            named = [row for row in rows if role(new[row]) in ("eeg", None)]
            return [new.get(row, old) for row, old in enumerate(names)], named
    raise UserError(
        f"data.layout.channels has {len(layout.channels)} names, but {name} has {len(eeg)} EEG channels "
        f"among {listed(names, 40)}. List some of these, or give a new name to each EEG channel."
    )


def sort_channels(
    names: Sequence[str], fields: Fields, wanted: str | None, layout: Layout, name: str
) -> tuple[dict[int, str], list[int], dict[int, str], dict[int, str]]:
    """Return the signals' names by position, which may be EEG, the channels of events, and those carried.

    wanted: the channel that the layout takes events from, if it names a channel.
    """
    at = position(wanted, names) if wanted else None
    possible = eeg_rows(names, [own.get("type", "") for own in fields])
    carried = carried_among(names, layout)
    eeg = [i for i in possible if role(names[i]) in ("eeg", None) and i != at and i not in carried]
    names, eeg = chosen_channels(names, eeg, layout, name)
    carried = carried_among(names, layout)  # It may be one of the new names.
    if wanted and at is None:  # it may be one of the new names
        at = position(wanted, names)
    coded = {i: own for i, own in enumerate(names) if role(own) == "trigger"}
    signals = {i: own for i, own in enumerate(names) if i not in (at, *coded, *carried)}
    eeg = [i for i in eeg if i not in carried]
    if at is not None:
        return signals, eeg, {at: names[at]}, carried
    return signals, eeg, {} if layout.trigger or layout.labels else coded, carried


def as_text(value: object) -> str:
    """A code or label as text: `1.0` is `1`, and NaN is empty."""
    if isinstance(value, float):
        return "" if not math.isfinite(value) else str(int(value) if value.is_integer() else value)
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def absent_notice(name: str, key: str, wanted: str, held: str) -> Notice:
    """For a source of events that a file lacks. It is no error, since a decoder may get unlabelled files."""
    return Notice(
        "layout_not_found", f"{name} has no {wanted}, which data.layout.{key} names. It has {held}."
    )


def refuse_several_people(name: str, column: str, values: np.ndarray) -> None:
    if len(people := pd.unique(values)) > 1:
        raise UserError(
            f"{name} holds several people: its {column} has {listed(map(as_text, people.tolist()), 5)}. "
            "Save one file per person, and put {subject} in data.path."
        )

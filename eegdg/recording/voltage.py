"""Units of voltage, and whether a signal is the size of EEG."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from eegdg.core.arrays.large_arrays import mapped_in_time, release
from eegdg.core.errors import UserError
from eegdg.core.notices import Notice, warn
from eegdg.recording.recipe import REVISION
from eegdg.recording.recording import Recording

MICROVOLTS = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}
PLAUSIBLE = (0.08, 3000.0)
#: The microvolts of ordinary EEG, and the share of a recording's seconds at that size that proves its unit.
_ORDINARY, _ENOUGH_SECONDS = (2.0, 200.0), 0.2
_WORDS = {"volt": "V", "millivolt": "mV", "microvolt": "uV", "nanovolt": "nV"}
_VALID = f"Valid: {', '.join(MICROVOLTS)}, or the microvolts in one stored number, such as 0.1."
_DECIMAL = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?"
#: A unit with a factor before or after it, such as `0.1 uV`, `1e-6 V`, `uV/10` or `0.5uV/bit`.
_SCALE = re.compile(
    rf"[*x]?(?P<before>{_DECIMAL})?[*x]?(?P<prefix>|m|milli|u|mu|mc|micro|n|nano)(?:v|volts?)"
    rf"(?:(?P<operator>[*x/])(?P<after>{_DECIMAL}))?(?:(?:/|per)(?:bit|lsb|count|step|digit|unit))?"
)
_PREFIXES = {"": 1e6, "m": 1e3, "milli": 1e3, "n": 1e-3, "nano": 1e-3}


def microvolts(unit: str) -> float | None:
    """Return the microvolts in a unit that may have a factor, or None if it is no voltage.

    >>> [microvolts(unit) for unit in ("mV", "microvolts", "0.1 uV", "10^-6 V", "0.5uV/bit", "counts")]
    [1000.0, 1.0, 0.1, 1.0, 0.5, None]
    """
    text = unicodedata.normalize("NFKC", unit[:100]).casefold().replace("\N{MINUS SIGN}", "-")
    text = re.sub(r"[\s_()\[\]{}]|(?<=[a-z]{4})-", "", text).replace(",", ".")
    text = re.sub("[\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}]", "*", text)
    # A micro sign arrives in any encoding.
    text = re.sub(r"[^ -~]+(?=v)", "u", text)
    text = re.sub(r"(?<=[0-9])[*x]10(\^|\*\*)", "e", text)
    text = re.sub(r"10(\^|\*\*|(?=-))", "1e", text)
    if not (found := _SCALE.fullmatch(text)):
        return None
    before, after = float(found["before"] or 1), float(found["after"] or 1)
    if found["operator"] == "/" and after:
        after = 1 / after
    value = float(f"{before * after * _PREFIXES.get(found['prefix'], 1.0):.12g}")
    return value if 0 < value < np.inf else None


def stated_unit(unit: str, gain: str = "", revision: int = REVISION) -> str | None:
    """Return the unit of a channel's stored numbers, such as `mV` or `0.1 uV`, or None if none is stated.

    unit: what the file or stream gives. A whole number up to 0 is a power of ten of volts, as in mne-lsl.
    gain: a factor that it gives beside the unit. It may have a unit of its own, and is otherwise in `unit`,
        or in microvolts.
    revision: the recipe's. Before the third, only the plain name of a unit counted.
    """
    if revision < 3:
        return known_unit(unit)
    if power := re.fullmatch(r"(0|-[0-9]{1,2})(\.0*)?", unit.strip()):
        unit = f"1e{power[1]} V"
    elif re.fullmatch(r"(1e|10\^|10\*\*)-[0-9]+", unit.strip().casefold()):
        unit = f"{unit} V"
    value = microvolts(unit)
    number, _, divisor = gain.strip().lstrip("-").partition("/")
    if factor := number and microvolts(f"{number} uV/{divisor or 1}"):
        # A factor of 1 is a sender's default, and does not turn counts into microvolts.
        value = value if factor == 1 else factor * (value or 1)
    value = microvolts(gain) or value
    return _unit_name(value) if value else None


def channel_scales(units: Sequence[str | None], eeg: Iterable[int]) -> tuple[np.ndarray, str | None]:
    """Return the microvolts in one stored number of each channel, and the unit that the EEG states.

    units: the `stated_unit` of each channel. One that states none is in the unit of the EEG, or microvolts.
    eeg: the rows that may be EEG.
    """
    common = next(filter(None, (units[row] for row in eeg)), None)
    return np.array([microvolts_in(unit or common or "uV") for unit in units]), common


def microvolts_in(unit: str) -> float:
    """Return the microvolts in a unit that `parse_unit` or `stated_unit` gave, or that a recipe stores."""
    if value := microvolts(unit):
        return value
    raise UserError(f"The unit {unit!r} is no voltage. {_VALID}")


def known_unit(text: str) -> str | None:
    """Return the unit that `text` plainly names, with no factor."""
    plain = text.strip().casefold().replace("\N{GREEK SMALL LETTER MU}", "u").removesuffix("s")
    return {**{unit.lower(): unit for unit in MICROVOLTS}, **_WORDS}.get(plain)


def parse_unit(given: str | float, where: str) -> str:
    """Return the unit that a user gives. A bare number is the microvolts in one stored number."""
    value = microvolts(str(given)) or (str(given).strip() and microvolts(f"{given} uV"))
    if not value:
        raise UserError(f"{where} cannot be {given!r}. {_VALID}")
    return _unit_name(value)


def excerpts(signal: np.ndarray, sfreq: float) -> np.ndarray:
    """Some seconds from all over the signal, as (second, channel, time)."""
    pieces = signal if signal.ndim == 3 else signal[None]
    pieces = pieces[:: max(1, len(pieces) // 10)]
    size = max(2, round(sfreq))
    starts = np.unique(np.linspace(0, max(0, pieces.shape[-1] - size), 10, dtype=int))
    seconds = np.concatenate([pieces[..., at : at + size] for at in starts])
    release(signal)
    return seconds


def deviations(signal: np.ndarray, sfreq: float) -> np.ndarray:
    """The deviation within each of the `excerpts`, as (second, channel)."""
    with np.errstate(all="ignore"):
        return excerpts(signal, sfreq).std(-1, dtype=np.float64)


def amplitude(signal: np.ndarray, sfreq: float) -> float:
    """The median deviation within a second, over live channels: offsets and drift barely move it.

    A recording may run on long after the cap is taken off. Where its median is then implausible, and some
    of it has the size of ordinary EEG, that part counts.
    """
    spread = deviations(signal, sfreq)
    size = _live_median(spread)
    if _plausible(size):
        return size
    ordinary = [_ORDINARY[0] <= _live_median(second) <= _ORDINARY[1] for second in spread]
    return _live_median(spread[ordinary]) if np.mean(ordinary) >= _ENOUGH_SECONDS else size


def _live_median(spread: np.ndarray) -> float:
    live = spread[np.isfinite(spread) & (spread > 0)]
    return float(np.median(live)) if live.size else 0.0


def in_unit(recording: Recording, unit: str | None) -> Recording:
    """Take the stored numbers to be in `unit`, unless the file states a unit that is plausible.

    A number of microvolts is an amplifier's gain, which a file may omit although it names a unit. So it
    applies to such a file too, where the result is plausible.
    """
    if unit is None or unit == recording.unit or recording.sfreq is None:
        return recording
    factor = microvolts_in(unit) / microvolts_in(recording.unit)
    if recording.unit_stated and _plausible(size := amplitude(recording.signal, recording.sfreq)):
        omitted_gain = unit not in MICROVOLTS and recording.unit in MICROVOLTS
        if not (omitted_gain and _plausible(size * factor)):
            return recording
    return replace(recording, signal=mapped_in_time(recording.signal, lambda part: part * factor), unit=unit)


def warn_of_amplitude(recording: Recording, who: str) -> None:
    size = amplitude(recording.signal, recording.sfreq or 1)
    if not size or _plausible(size):
        return
    stored = size / microvolts_in(recording.unit)
    likely = min(MICROVOLTS, key=lambda unit: abs(np.log(stored * MICROVOLTS[unit] / 15)))
    fix = f"If it is stored in {likely}, set --data.unit={likely}."
    if not _plausible(stored * MICROVOLTS[likely]):
        fix = "No data.unit explains that but a gain: set it to the microvolts in one stored number."
    warn(Notice("amplitude", f"{who} has an implausible amplitude for EEG, {size:.1g} microvolts.", fix))


def _plausible(size: float) -> bool:
    return PLAUSIBLE[0] <= size <= PLAUSIBLE[1]


def _unit_name(value: float) -> str:
    names = {size: name for name, size in MICROVOLTS.items()}
    return names.get(value) or f"{value:.12g} uV"

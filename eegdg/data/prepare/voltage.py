"""Units of voltage, and whether a signal is the size of EEG."""

from dataclasses import replace

import numpy as np

from eegdg.core.errors import UserError
from eegdg.core.large_arrays import mapped_in_time, release
from eegdg.core.notices import Notice
from eegdg.data.recording import Recording

MICROVOLTS = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}
PLAUSIBLE = (0.08, 3000.0)
_WORDS = {"volt": "V", "millivolt": "mV", "microvolt": "uV", "nanovolt": "nV"}


def known_unit(text: str) -> str | None:
    plain = text.strip().casefold().replace("\N{GREEK SMALL LETTER MU}", "u").removesuffix("s")
    return {**{unit.lower(): unit for unit in MICROVOLTS}, **_WORDS}.get(plain)


def parse_unit(text: str, where: str) -> str:
    if unit := known_unit(text):
        return unit
    raise UserError(f"{where} cannot be {text!r}. Valid: {', '.join(MICROVOLTS)}.")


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
    """The median deviation within a second, over live channels: offsets and drift barely move it."""
    spread = deviations(signal, sfreq)
    live = spread[np.isfinite(spread) & (spread > 0)]
    return float(np.median(live)) if live.size else 0.0


def in_unit(recording: Recording, unit: str | None) -> Recording:
    """Take the stored numbers to be in `unit`, unless the file states a unit that is plausible."""
    if unit is None or unit == recording.unit or recording.sfreq is None:
        return recording
    if recording.unit_stated and _plausible(amplitude(recording.signal, recording.sfreq)):
        return recording
    factor = MICROVOLTS[unit] / MICROVOLTS[recording.unit]
    return replace(recording, signal=mapped_in_time(recording.signal, lambda part: part * factor), unit=unit)


def amplitude_warnings(recording: Recording, who: str) -> list[Notice]:
    size = amplitude(recording.signal, recording.sfreq or 1)
    if not size or _plausible(size):
        return []
    stored = size / MICROVOLTS[recording.unit]
    likely = min(MICROVOLTS, key=lambda unit: abs(np.log(stored * MICROVOLTS[unit] / 15)))
    fix = f"If it is stored in {likely}, set --data.unit={likely}."
    if not _plausible(stored * MICROVOLTS[likely]):
        fix = "No data.unit explains that: check the amplifier's gain."
    return [Notice("amplitude", f"{who} has an implausible amplitude for EEG, {size:.1g} microvolts.", fix)]


def _plausible(size: float) -> bool:
    return PLAUSIBLE[0] <= size <= PLAUSIBLE[1]

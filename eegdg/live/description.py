"""What a stream says of its channels, with the user's corrections."""

from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree import ElementTree

import numpy as np

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, Notify
from eegdg.data.io.lsl_header import eeg_rows, stated_channels
from eegdg.data.prepare.voltage import MICROVOLTS, known_unit, parse_unit

#: mne-lsl writes a unit as the power of ten that gives volts.
_POWERS = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}


@dataclass(frozen=True)
class Description:
    """microvolts: what one of each channel's numbers is worth."""

    channels: tuple[str, ...]
    sfreq: float
    microvolts: tuple[float, ...]

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """(time, channel) as sent, to (channel, time) in microvolts."""
        return values.T * np.array(self.microvolts)[:, None]


def describe(
    xml: str,
    notify: Notify,
    *,
    channels: Sequence[str] | None = None,
    sfreq: float | None = None,
    unit: str | None = None,
) -> Description:
    """Read a stream's header. `channels`, `sfreq` and `unit` take the place of what it says."""
    info = ElementTree.fromstring(xml)
    who, width = f"The stream {info.findtext('name')}", int(info.findtext("channel_count", "0"))
    if info.findtext("channel_format") == "string":
        raise UserError(f"{who} carries text, not a signal. If it holds markers, give it as --markers.")
    stated = stated_channels(info)
    stated = stated if len(stated) == width else [{}] * width
    names = list(channels or [one.get("label") or one.get("name", "") for one in stated])
    if channels and len(names) != width:
        raise UserError(f"--channels gives {len(names)} names. {who} has {width} channels.")
    rate, lacking = sfreq or float(info.findtext("nominal_srate", "0")), {}
    if not any(names):
        lacking[f"the names of its {width} channels"] = "--channels=C3,Cz,C4,... in its order"
    if not rate > 0:
        lacking["its sampling rate"] = "--sfreq=HZ"
    if lacking:
        raise UserError(f"{who} does not state {' or '.join(lacking)}. Add {' and '.join(lacking.values())}.")
    names = [name or f"unnamed{i}" for i, name in enumerate(names, 1)]
    units = [parse_unit(unit, "--unit")] * width if unit else _units(stated, names, who, notify)
    return Description(tuple(names), rate, tuple(MICROVOLTS[each] for each in units))


def sampled_rate(xml: str) -> float:
    """The fixed rate at which a stream sends numbers, or 0."""
    info = ElementTree.fromstring(xml)
    return 0 if info.findtext("channel_format") == "string" else float(info.findtext("nominal_srate", "0"))


def _units(stated: Sequence[dict[str, str]], names: Sequence[str], who: str, notify: Notify) -> list[str]:
    texts = [one.get("unit", "") for one in stated]
    units = [_POWERS.get(text) or known_unit(text) for text in texts]
    eeg = eeg_rows(stated, names)
    common = next((found for i in eeg if (found := units[i])), None)
    if common is None:
        fix = f"If they are not, add --unit with one of {listed(MICROVOLTS)}."
        if strange := sorted({texts[i] for i in eeg} - {""}):
            raise UserError(
                f"{who} gives its unit as {listed(strange)}, which is no voltage. Have the sender scale its "
                f"numbers, or add --unit with one of {listed(MICROVOLTS)}."
            )
        notify(Notice("no_unit", f"{who} states no unit, so its numbers are taken as microvolts.", fix))
    return [each or common or "uV" for each in units]

"""What a stream says of its channels, with the user's corrections."""

from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree import ElementTree

import numpy as np

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, warn
from eegdg.io.columns import Fields, former_scale_notice, role, unit_in
from eegdg.io.formats.lsl_header import label_of, stated_channels
from eegdg.recording.evidence import eeg_rows
from eegdg.recording.recipe import REVISION
from eegdg.recording.voltage import channel_scales, parse_unit

_UNITS = "--unit with V, mV, uV or nV, or with the microvolts in one number"


@dataclass(frozen=True)
class Description:
    """microvolts: what one of each channel's numbers is worth.
    counter: the channel that counts the samples, if one is named so.
    """

    channels: tuple[str, ...]
    sfreq: float
    microvolts: tuple[float, ...]
    counter: int | None = None

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """(time, channel) as sent, to (channel, time) in microvolts."""
        return values.T * np.array(self.microvolts)[:, None]


def describe(
    xml: str,
    *,
    channels: Sequence[str] | None = None,
    sfreq: float | None = None,
    unit: str | None = None,
    revision: int = REVISION,
) -> Description:
    """Read a stream's header. `channels`, `sfreq` and `unit` take the place of what it says.

    revision: the decoder's. One from before the third was trained without the factor that a stream states.
    """
    info = ElementTree.fromstring(xml)
    who, width = f"The stream {info.findtext('name')}", int(info.findtext("channel_count", "0"))
    if info.findtext("channel_format") == "string":
        raise UserError(f"{who} carries text, not a signal. If it holds markers, give it as --markers.")
    stated = channel_fields(xml)
    labels = [label_of(one if revision >= 3 else {**one, "alias": ""}) for one in stated]
    names = list(channels or labels)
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
    if unit:
        scales, _ = channel_scales([parse_unit(unit, "--unit")] * width, ())
    else:
        scales = _scales(stated, names, who, revision)
    counters = [i for i, name in enumerate(names) if role(name) == "counter"]
    scales[counters] = 1
    return Description(tuple(names), rate, tuple(scales.tolist()), min(counters, default=None))


def channel_fields(xml: str) -> Fields:
    """Return what a stream's header says of each channel."""
    info = ElementTree.fromstring(xml)
    return stated_channels(_nested(info.find("desc")), int(info.findtext("channel_count", "0")))


def sampled_rate(xml: str) -> float:
    """The fixed rate at which a stream sends numbers, or 0."""
    info = ElementTree.fromstring(xml)
    return 0 if info.findtext("channel_format") == "string" else float(info.findtext("nominal_srate", "0"))


def _scales(stated: Fields, names: Sequence[str], who: str, revision: int) -> np.ndarray:
    eeg = eeg_rows(names, [one.get("type", "") for one in stated])
    scales, common = channel_scales([unit_in(one, REVISION) for one in stated], eeg)
    if revision < 3:
        plain = [unit_in({"unit": one.get("unit", "")}, REVISION) for one in stated]
        former, common = channel_scales(plain, eeg)
        if not np.array_equal(former[eeg], scales[eeg]):
            warn(former_scale_notice(who))
        scales = former
    if common is None:
        if strange := sorted({stated[i].get("unit", "") for i in eeg} - {""}):
            raise UserError(f"{who} gives its unit as {listed(strange)}, which is no voltage. Add {_UNITS}.")
        text = f"{who} states no unit, so its numbers are taken as microvolts."
        warn(Notice("no_unit", text, f"If they are not, add {_UNITS}."))
    return scales


def _nested(element: ElementTree.Element | None) -> object:
    """Return an element as pyxdf does: its text, or a list of its children for each tag."""
    if element is None or not len(element):
        return None if element is None else element.text
    return {tag: [_nested(one) for one in element if one.tag == tag] for tag in {one.tag for one in element}}

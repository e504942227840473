"""Channel names: one spelling for each electrode, whatever the amplifier wrote."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from eegdg.core.errors import UserError, listed

_ROWS = "N Fp AFp AF AFF F FFT FFC FT FC FTT FCC T C TTP CCP TP CP TPP CPP P PPO PO POO O OI I"
_SPELLING = {row.upper(): row for row in _ROWS.split()}
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_DECORATION = re.compile(r"^EEG[\s_:.-]+(?=\w)|(?<=\w)[\s._]*[-_:][\s]*(REF|LE|AR|AVG|CAR)$")
_NOT_EEG = re.compile(
    r"E[OCKM]G|AUX|^([HV]EO[LRUD]?|[LR]OC|[LIS]O[12]|E[12]-[AM][12]|DC[0-9]+|HR|MIC|CQ)($|[^A-Z0-9])"
    r"|^(STI|STATUS|TRIG|TRG|MARKER|EVENT|PHOTIC|PHOTO|DIODE|LIGHT|SOUND|AUDIO|MISC|EXG|ERG)"  # stimuli
    r"|^(RESP|AIRFLOW|FLOW|NASAL|THERM|THOR|CHEST|ABD|CHIN|LEG|SNOR|POSITION|EYE|GAZE|PUPIL)"  # the body
    r"|^(GSR|EDA|TEMP|PLET|PPG|BVP|SPO2|SAO2|PULSE|ACC|GYR|MAG|[XYZ]_DIR)"
    r"|^(COUNTER|TIME|SAMPLE|PACKET|BATTERY|INTERPOLATED|RAW_CQ|[EB]DF ANNOT)"  # the amplifier's own
)
_TRIGGER = re.compile(r"(STI|STIM|STATUS|TRIG|TRIGGER|TRG|MARKER|EVENT)S?[\s_-]*(CHANNEL|[0-9]*)")
#: Series that are short on a 10-05 cap, with the ears, mastoids and cerebellum.
_LAST_NUMBER = {"A": 2, "M": 2, "CB": 2, "N": 2, "I": 2, "C": 6}


def normalise(name: str) -> str:
    """`Fc5.`, `EEG FC5-Ref` and `FC5` all give `FC5`. Names outside the 10-05 system are upper-cased."""
    plain = _DECORATION.sub("", name.upper().strip(" .\t\0")).strip(" .")
    site = re.fullmatch(r"([A-Z]+?)(Z|[0-9]{1,2}H?)", plain)
    return _SPELLING[site[1]] + site[2].lower() if site and site[1] in _SPELLING else plain


def normalise_all(names: Sequence[str], where: str, rename: Mapping[str, str] | None = None) -> list[str]:
    """The names after `rename`, in their standard spelling. Two that become one are refused."""
    exact = dict(rename or {})
    loose = {normalise(old): new for old, new in exact.items()}
    found = [normalise(exact.get(name) or loose.get(normalise(name), name)) for name in names]
    # T3 is the old name of T7, except on a cap that has both.
    if not any(old in found and new in found for old, new in _OLD_NAMES.items()):
        found = [_OLD_NAMES.get(name, name) for name in found]
    for name, count in Counter(found).items():
        if count > 1:
            twins = [repr(given) for given, plain in zip(names, found, strict=True) if plain == name]
            raise UserError(
                f"In {where}, {listed(twins)} all name the channel {name}. "
                "Give each its own name, in the file or with data.rename."
            )
    return found


def is_eeg(name: str) -> bool:
    """False for names such as `HEOG` and `Status`: EDF and arrays do not give a channel's type."""
    return not _NOT_EEG.search(name.upper())


def is_trigger(name: str) -> bool:
    """True for names such as `STI 014` and `Marker`."""
    return bool(_TRIGGER.fullmatch(normalise(name)))


def is_site(name: str) -> bool:
    """Whether a name has the form of a 10-05 site."""
    site = re.fullmatch(r"([A-Z]+?)(?:Z|([0-9]{1,2})H?)", name.upper())
    if not site or site[1] not in _SPELLING | _LAST_NUMBER:
        return False
    return int(site[2] or 0) <= _LAST_NUMBER.get(site[1], 12)  # Neuroscan's caps have F11 and FT12

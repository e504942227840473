"""Channel names: one spelling for each electrode, whatever the amplifier wrote."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from eegdg.core.errors import UserError, listed
from eegdg.recording.recipe import Recipe

_ROWS = "N Fp AFp AF AFF F FFT FFC FT FC FTT FCC T C TTP CCP TP CP TPP CPP P PPO PO POO O OI I"
_SPELLING = {row.upper(): row for row in _ROWS.split()}
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_DECORATION = re.compile(r"^EEG[\s_:.-]+(?=\w)|(?<=\w)[\s._]*[-_:][\s]*(REF|LE|AR|AVG|CAR)$")
#: A label may state its type, in the words of EDF+ and BIDS. Eyes and muscles need more words than that,
#: because their electrodes pick up EEG too, so that no signal can tell them apart.
_OTHER_TYPE = re.compile(
    r"E[OCKM]G|AUX|^(ERG|CHIN|LEG)|^([HV]EO[LRUD]?|[LR]OC|[LIS]O[12]|E[12]-[AM][12])($|[^A-Z0-9])"
    r"|^(STI|STATUS|TRIG|TRG|MARKER|EVENT|LIGHT|PHOT|SOUND|AUDIO|MISC|EYE|GAZE|PUPIL)"
    r"|^(RESP|TEMP(?!OR)|GSR|EDA|PPG|PLET|S[AP]O2|ACC|GYR|MAG)"
)
_TRIGGER = re.compile(r"(STI|STIM|STATUS|TRIG|TRIGGER|TRG|MARKER|EVENT)S?[\s_-]*(CHANNEL|[0-9]*)")
#: Series that are short on a 10-05 cap, with the ears, mastoids and cerebellum.
_LAST_NUMBER = {"A": 2, "M": 2, "CB": 2, "N": 2, "I": 2, "C": 6}
_SITE = rf"(?:{'|'.join(_SPELLING | _LAST_NUMBER)})(?:Z|[0-9]{{1,2}}H?)"
#: Each electrode may carry its own type and reference. MNE numbers a pair that a file holds twice.
_END = rf"(?:EEG\s*\(?)?({_SITE})(?:-(?:REF|LE|AR|AVG|CAR))?\)?(?:[\s_]+EEG$)?"
_PAIR = re.compile(rf"{_END}[\s._:/>\u2013\u2212-]*{_END}(-[0-9])?")


def normalise(name: str) -> str:
    """Return the standard spelling of a name: `Fc5.`, `EEG FC5-Ref` and `FC5` all give `FC5`.

    Other names are upper-cased, and a pair of electrodes is joined by a hyphen: `Fp1 - F7` gives `FP1-F7`.
    """
    plain = _DECORATION.sub("", name.upper().strip(" .\t\0")).strip(" .")
    if pair := _PAIR.fullmatch(plain):
        return f"{pair[1]}-{pair[2]}{pair[3] or ''}"
    site = re.fullmatch(r"([A-Z]+?)(Z|[0-9]{1,2}H?)", plain)
    return _SPELLING[site[1]] + site[2].lower() if site and site[1] in _SPELLING else plain


def normalise_all(names: Sequence[str], where: str, rename: Mapping[str, str] | None = None) -> list[str]:
    """Return the names after `rename`, in their standard spelling. Two that become one are refused."""
    exact = dict(rename or {})
    loose = {normalise(old): new for old, new in exact.items()}
    found = [normalise(exact.get(name) or loose.get(normalise(name), name)) for name in names]
    # T3 is the old name of T7, except on a cap that has both.
    if not any(old in found and new in found for old, new in _OLD_NAMES.items()):
        found = [_OLD_NAMES.get(name, name) for name in found]
    modern = [_modern_pair(name) for name in found]
    if len(set(modern)) == len(set(found)):
        found = modern
    for name, count in Counter(found).items():
        if count > 1:
            twins = [repr(given) for given, plain in zip(names, found, strict=True) if plain == name]
            raise UserError(
                f"In {where}, {listed(twins)} all name the channel {name}. "
                "Give each its own name, in the file or with data.rename."
            )
    return found


def names_for(recipe: Recipe, names: Sequence[str], where: str) -> list[str]:
    """Return a recording's names as `recipe` spells them. A stored recipe may have `T3-T5` for `T7-P7`."""
    found = normalise_all(names, where, recipe.rename)
    stored = [name for name in recipe.channels or () if is_bipolar(name) and name not in found]
    spellings = {_modern_pair(normalise(name)): name for name in stored}
    return [spellings.get(name, name) for name in found]


def states_other_type(name: str) -> bool:
    """Return whether a label says that its channel is not EEG, as `HEOG` and `Resp chest` do."""
    return bool(_OTHER_TYPE.search(name.upper()))


def is_trigger(name: str) -> bool:
    """Return whether a name is that of a trigger channel, such as `STI 014` or `Marker`."""
    return bool(_TRIGGER.fullmatch(normalise(name)))


def is_site(name: str) -> bool:
    """Return whether a name has the form of a 10-05 site."""
    site = re.fullmatch(r"([A-Z]+?)(?:Z|([0-9]{1,2})H?)", name.upper())
    if not site or site[1] not in _SPELLING | _LAST_NUMBER:
        return False
    return int(site[2] or 0) <= _LAST_NUMBER.get(site[1], 12)  # Neuroscan's caps have F11 and FT12


def is_bipolar(name: str) -> bool:
    """Return whether a name is that of the voltage between two electrodes, such as `Fp1-F7` or `C3:A2`."""
    return bool(_PAIR.fullmatch(normalise(name)))


def is_electrode(name: str) -> bool:
    """Return whether a name, in any spelling, is that of a 10-05 site or of a pair of them."""
    return is_site(normalise(name)) or is_bipolar(name)


def series_of(name: str) -> str:
    """Return what a name shares with its like: `CH#` for `CH7`, and `CQ_#` for `CQ_AF3`."""
    return re.sub(rf"(?<![A-Z0-9]){_SITE}(?![A-Z0-9])|[0-9]+", "#", normalise(name).upper())


def sites_within(name: str) -> list[str]:
    """Return the electrodes that a longer name speaks of, as `CQ_AF3` does. A reference does not count."""
    return [normalise(site) for site in re.findall(rf"(?<![A-Z0-9-]){_SITE}(?![A-Z0-9'])", name.upper())]


def _modern_pair(name: str) -> str:
    if not is_bipolar(name):
        return name
    return "-".join(_OLD_NAMES.get(site, site) for site in name.split("-"))

"""The names under which hypnograms give the stages of sleep."""

import re
from collections.abc import Iterable

#: The stages of the AASM's manual, in the order of the classes.
STAGES = ("W", "N1", "N2", "N3", "REM")
#: Stages 3 and 4 of Rechtschaffen and Kales are N3. Movement time and unscored epochs have no stage.
_NAMES = {
    "W": r"w|wk|wake|awake|waking|wakefulness|[sn]?0",
    "N1": r"(n|s|nrem)?(1|i)",
    "N2": r"(n|s|nrem)?(2|ii)",
    "N3": r"(n|s|nrem)?(3|4|34|iii|iv)|sws|slowwave",
    "REM": r"r|rem",
}
#: What stands around the name, as in `Sleep stage W`, `Stage 2 sleep|2`, `SLEEP-S2` and `Comment/Stage - N2`.
_AROUND = re.compile(r"^comment/|\|\d$|sleep|stage|(?<=\w)-|-(?!\d)|[^\w-]|_")
#: Names that no other kind of study gives its events.
_TELLING = re.compile(r"(?i).*(sleep|stage|rem\b|wake).*|N[123]")


def stage_of(name: str) -> str | None:
    """Return the AASM stage that a name stands for, or None."""
    bare = _AROUND.sub("", name.casefold())
    return next((stage for stage, form in _NAMES.items() if re.fullmatch(form, bare)), None)


def stages_among(names: Iterable[str]) -> dict[str, str]:
    """Return the stage of each name that is one, or nothing where the names are not plainly a hypnogram's.

    Numbers alone are not, since 4 is deep sleep in one convention and REM sleep in two others.
    """
    names = list(names)
    found = {name: stage for name in names if (stage := stage_of(name))}
    worded = {name: stage for name, stage in found.items() if not name.strip().isdigit()}
    if "N2" in worded.values():
        found = worded  # beside these, a bare number is a trigger
    bare = {_AROUND.sub("", name.casefold()) for name in names if name in found or not name.isdigit()}
    if "REM" not in found.values() and ({"4", "5"} & bare or ("5" in names and found != worded)):
        return {}
    count = len(set(found.values()))
    is_telling = any(map(_TELLING.fullmatch, found))
    has_letters = bool({"w", "r"} & bare)
    return found if (is_telling and count >= 2) or (has_letters and count >= 4) else {}

"""The events that a P300 or an SSVEP study plainly means as its trials, where `data.events` is not given."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import pandas as pd

from eegdg.core.trials import natural_sorted
from eegdg.recording.events import event_key

_ODDBALL = {
    "nontarget": r"(non|no|not)[-_]?targets?|nt|standards?|std|frequent",
    "target": r"targets?|oddball|deviants?|rare",
}
_NO_STIMULUS = re.compile(
    r"^(bad|edge|boundary|newsegment|comment|sync|response|rt$|button|key)|start|stop|end(ed|s)?$|pause|fixation"
)
_FREQUENCY = re.compile(r"(?:[a-z]+[-_/]?)?([0-9]+(?:\.[0-9]+)?)[-_]?hz|([0-9]+(?:\.[0-9]+)?)")
_REST = re.compile(r"rest(ing)?|idle|no[-_]?(stim(ulus)?|flicker)")
#: In Hz. Bare numbers outside this range are trigger codes.
_FLICKER = (5, 60)


def task_events(task: str | None, cues: Sequence[pd.DataFrame]) -> dict[str, str] | None:
    """The class of each event, from the cues of some recordings; or None where that is not plain."""
    counts = _counts(cues)
    return _oddball(counts, len(cues)) if task == "p300" else _flicker(counts) if task == "ssvep" else None


def _counts(cues: Sequence[pd.DataFrame]) -> Counter[str]:
    """How often each event comes. Of a name and a code that always come together, as in BIDS, the name."""
    moments: dict[str, list[tuple[int, float]]] = {}
    for number, table in enumerate(cues):
        for event, onset in zip(table["event"], table["onset"].round(3), strict=True):
            moments.setdefault(event, []).append((number, onset))
    named = {tuple(own) for event, own in moments.items() if not event.isdigit()}
    kept = (e for e, own in moments.items() if e and not (e.isdigit() and tuple(own) in named))
    return Counter({event: len(moments[event]) for event in natural_sorted(kept)})


def _oddball(counts: Counter[str], recordings: int) -> dict[str, str] | None:
    # `Stimulus/Target` and `target/row3` are targets too.
    named = {
        event: name
        for name, form in _ODDBALL.items()
        for event in counts
        if any(re.fullmatch(form, part) for part in event_key(event).split("/"))
    }
    if len(set(named.values())) == 2:
        return named
    # What comes once or twice in a recording marks its start, its end or a block.
    stimuli = [
        e for e, n in counts.most_common() if n > 2 * recordings and not _NO_STIMULUS.search(event_key(e))
    ]
    if len(stimuli) != 2:
        return None
    common, rare = stimuli
    if counts[common] >= 2 * counts[rare]:
        return {common: "nontarget", rare: "target"}
    return {event: event for event in natural_sorted(stimuli)}


def _flicker(counts: Counter[str]) -> dict[str, str] | None:
    keys = {event: event_key(event).removeprefix("stimulus/") for event in counts}
    found = {event: match for event, key in keys.items() if (match := _FREQUENCY.fullmatch(key))}
    rates = {event: float(match[1]) for event, match in found.items() if match[1]}
    if not rates:
        rates = {event: float(match[2]) for event, match in found.items()}
        steps = {b - a for a, b in pairwise(sorted(set(rates.values())))}
        # Codes are whole numbers that go up evenly, such as 11, 12, 13 or 10, 20, 30.
        like_codes = all(rate.is_integer() for rate in rates.values()) and steps in ({1}, {10})
        if like_codes or not all(_FLICKER[0] <= rate <= _FLICKER[1] for rate in rates.values()):
            return None
    rest = {event: "rest" for event, key in keys.items() if _REST.fullmatch(key)}
    classes = {event: f"{rates[event]:g}" for event in sorted(rates, key=lambda event: rates[event])}
    return classes | rest if len(set(classes.values())) > 1 else None

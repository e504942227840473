"""Show warnings with their kinds, which lead to their entries in the manual."""

import re
from collections.abc import Iterable

from eegdg.core.errors import listed
from eegdg.core.notices import Notice, as_notice
from eegdg.report.wording import printable

WHERE_TO_LOOK = "For the cause and the fix, run `eegdg explain KIND` with the word in brackets."
#: From this many on, warnings of one kind about different subjects, jobs or files share a line.
_REPEATED = 3
#: How a warning names what it is about, by the word for such things. The first that matches counts.
_PLACES = {
    "subject": re.compile(r"\bSubject ([^\s:,]+)"),
    "job": re.compile(r"\bJob ([^\s:,]+)"),
    "file": re.compile(r"^(?:In )?(\S+\.[A-Za-z]\w{1,4})[,:]? "),
}
#: How a dataset ends a warning that stands for many recordings.
_LIKEWISE = re.compile(r" Likewise in \d+ more recordings, of subject (.*)\.$")


def with_kind(notice: str) -> str:
    """Return a warning's text and fix, followed by its kind in brackets if it has a kind of its own."""
    kind = as_notice(notice).kind
    return str(notice) if kind == "other" else f"{notice} [{kind}]"


def warning_line(notice: str) -> str:
    """Return one warning as the terminal shows it."""
    return printable(f"Warning: {with_kind(notice)}")


def warning_lines(notices: Iterable[str]) -> list[str]:
    """Return a line for each warning, one for those that repeat, and then where to look them up."""
    groups: dict[tuple[str, str], list[Notice]] = {}
    for notice in dict.fromkeys(map(as_notice, notices)):
        groups.setdefault((notice.kind, _what_it_is_about(notice) or notice), []).append(notice)
    lines: list[str] = []
    for group in groups.values():
        shown = group if len(group) < _REPEATED else [_summed_up(group)]
        lines += map(warning_line, shown)
    return [*lines, WHERE_TO_LOOK] if lines else []


def _what_it_is_about(notice: Notice) -> str | None:
    """Return `subject`, `job` or `file` if the warning names one."""
    for word, pattern in _PLACES.items():
        if pattern.search(notice.text):
            return word
    return None


def _summed_up(group: list[Notice]) -> Notice:
    """Return the first of several warnings of one kind, with the places that they all name."""
    first = group[0]
    word = str(_what_it_is_about(first))
    places = []
    for notice in group:
        places.append(_PLACES[word].findall(notice.text)[0])
        for further in _LIKEWISE.findall(notice.text):
            places += further.split(", ")
    text = f"{first.text} There are more warnings of this kind, for {word} {listed(dict.fromkeys(places))}."
    return Notice(first.kind, text, first.fix)

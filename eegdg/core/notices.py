"""What a user should know about a run that goes on all the same."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self

#: The kinds that tell what eegdg chose for sound data. A run lists them as notes, and none is a warning.
NOTES = ("chosen", "left_out", "inferred_events", "inferred_labels")


class Notice(str):
    """A warning about data, a method or a score.

    It is a string, the text and then the fix, so it goes wherever a plain warning does.

    Parameters
    ----------
    kind : str
        A short name for this sort of problem, such as `flat_channel`, which scripts can rely on.
    text : str
        What was found, and where.
    fix : str
        What to do about it, if anything.

    Examples
    --------
    >>> import eegdg
    >>> notice = eegdg.Notice("flat_channel", "C3 is flat.", "Leave it out.")
    >>> notice.kind, str(notice)
    ('flat_channel', 'C3 is flat. Leave it out.')
    """

    kind: str
    text: str
    fix: str

    def __new__(cls, kind: str, text: str, fix: str = "") -> Self:
        notice = super().__new__(cls, f"{text} {fix}" if fix else text)
        notice.kind, notice.text, notice.fix = kind, text, fix
        return notice

    def __reduce__(self) -> tuple[Any, ...]:
        return Notice, (self.kind, self.text, self.fix)


def as_notice(value: str | Mapping[str, str]) -> Notice:
    """A notice from its stored form, or from plain text, which has the kind `other`."""
    if isinstance(value, Mapping):
        return Notice(value["kind"], value["text"], value.get("fix", ""))
    return value if isinstance(value, Notice) else Notice("other", str(value))


class Notices:
    """Collects notices, each once, in the order in which they came. Call it to add one."""

    def __init__(self, first: Iterable[str | Mapping[str, str]] = ()) -> None:
        self._seen = dict.fromkeys(map(as_notice, first))

    def __call__(self, notice: str) -> None:
        self._seen.setdefault(as_notice(notice))

    def __iter__(self) -> Iterator[Notice]:
        return iter(self._seen)

    def __len__(self) -> int:
        return len(self._seen)

    def to_json(self) -> list[dict[str, str]]:
        """The stored form, which the constructor takes back."""
        return [{"kind": each.kind, "text": each.text, "fix": each.fix} for each in self]


_RECEIVER: ContextVar[Callable[[Notice], None] | None] = ContextVar("receiver", default=None)


def warn(notice: str) -> None:
    """Raise a notice. This is the one way to do so, for eegdg and for plugins.

    A run or a command collects it for its output and report. Anywhere else it is shown as a `UserWarning`
    whose first argument is the notice.

    Parameters
    ----------
    notice : Notice or str
        Plain text gets the kind `other`.
    """
    notice, receiver = as_notice(notice), _RECEIVER.get()
    if receiver is not None:
        receiver(notice)
    elif notice.kind not in NOTES:
        warnings.warn(UserWarning(notice), stacklevel=3)


@contextmanager
def sent_to(receiver: Callable[[Notice], None]) -> Iterator[None]:
    """Give each notice that is raised within the block to `receiver`, and to nothing outside the block."""
    token = _RECEIVER.set(receiver)
    try:
        yield
    finally:
        _RECEIVER.reset(token)


@contextmanager
def collected() -> Iterator[Notices]:
    """Collect the notices that are raised within the block."""
    notices = Notices()
    with sent_to(notices):
        yield notices

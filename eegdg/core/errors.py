"""Errors that end a command with one message and no traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class UserError(ValueError):
    """A mistake that the user can fix. The message names the key, file or subject, and the fix.

    A command prints it with no traceback, and exits with status 2.
    """


class NotApplicable(UserError):
    """Raised by a plugin's `setup` when it does not fit the data.

    With `optional: true` in its config the plugin then steps aside, with a notice. Otherwise the run stops.
    """


class RunError(RuntimeError):
    """A run that started and could not finish, such as one whose loss became NaN.

    Finished jobs are kept, and the same call carries on. A command exits with status 1.
    """


def unknown(what: str, name: object, valid: Iterable[str]) -> UserError:
    """The error for a name that is not among `valid`, with the nearest one that is."""
    choices = sorted(valid)
    folded = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(str(name).lower(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean '{folded[nearest[0]]}'?" if nearest else ""
    return UserError(f"Unknown {what} '{name}'.{hint} Valid: {listed(choices, 40) or 'none'}.")


def listed(items: Iterable[object], most: int = 12) -> str:
    """Items joined by commas, with a count in place of those past `most`."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest

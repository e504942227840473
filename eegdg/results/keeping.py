"""Write a run's own files without losing what a user has changed in them."""

import sys
from itertools import count
from pathlib import Path

from eegdg.runtime.files import may_replace, write_output


def write_keeping(path: Path, text: str | bytes) -> None:
    """Write a file that a run cannot do without. One that the user may have changed is renamed first.

    A refusal would cost the run its results, and could not be lifted by another `--out`.
    """
    content = text if isinstance(text, bytes) else text.encode(errors="backslashreplace")
    if not may_replace(path, content):
        names = (path.with_stem(f"{path.stem}-kept-{number}") for number in count(1))
        kept = path.rename(next(name for name in names if not name.exists()))
        print(f"{path} may hold changes of yours, so it is kept as {kept.name}.", file=sys.stderr)
    write_output(path, content)

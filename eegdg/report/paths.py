"""Take folders out of text. Pages are passed on, and a folder's name may be a patient's or a user's."""

import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

ELLIPSIS = "\N{HORIZONTAL ELLIPSIS}"
#: What an absolute path cannot follow: it would be the middle of a word, a relative path or an address.
_START = rf"(?<![\w./\\*?}}\]<{ELLIPSIS}])"
_ROOT = r"(?:~[/\\]|[A-Za-z]:[/\\]|\\\\|/)"
#: One folder's name. Wildcards and fields such as {subject} name nobody, and end the match.
_NAME = r"[^\s/\\'\"*?{},;:()<>]+"
_FOLDERS = re.compile(rf"{_START}{_ROOT}(?:{_NAME}[/\\])+(?=[\w*?{{.])")


def without_folders(text: str, known: Iterable[str] = ()) -> str:
    """Return `text` with an ellipsis for the folders of each absolute path, as in `…/{subject}.edf`.

    Running text does not say where a path with spaces ends, so `known` gives the folders to look for.
    """
    for folder in sorted(known, key=len, reverse=True):
        if folder.split()[0].partition("'")[0] in text:
            # YAML folds a long line at its spaces, and both YAML and the shell escape an apostrophe.
            quoted = re.escape(folder).replace("\\ ", r"\s+").replace("'", "['\"]+")
            text = re.sub(rf"{_START}{quoted}(?:[/\\]{_NAME})*(?=[/\\])", ELLIPSIS, text)
    return _FOLDERS.sub(f"{ELLIPSIS}/", text)


def folders_of(*values: Any) -> set[str]:
    """Return the folders above every absolute path in `values`, which may be nested as a config is.

    The working folder is among them, since messages make relative paths absolute.
    """
    found = set()
    for text in _texts([*values, Path.cwd() / "file"]):
        fixed = re.split(r"[*?{]", text)[0] + "x"
        kind = PureWindowsPath if PureWindowsPath(fixed).is_absolute() else PurePosixPath
        if kind(fixed).is_absolute() or fixed.startswith("~/"):
            found |= {str(parent) for parent in kind(fixed).parents if parent.name}
    return found


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str | Path):
        yield str(value)
    elif isinstance(value, Mapping | list | tuple):
        for item in [*value, *value.values()] if isinstance(value, Mapping) else value:
            yield from _texts(item)

"""Find files by a pattern such as `study/S{subject}/day{session}_*.edf`."""

import glob
import re
from pathlib import Path

from eegdg.core.errors import UserError, unknown

FIELDS = ("subject", "session", "run")
#: The field that gives a whole file its class.
LABEL = "label"
_TOKEN = re.compile(r"(\{[^{}]*\}|\*\*/|\*+|\?)")
_WILD = {"**/": "(?:.*/)?", "*": "[^/]*", "?": "[^/]"}
_MOST_TOKENS = 24


def matches(pattern: str, key: str = "data.path") -> dict[Path, dict[str, str]]:
    """The files that fit, each with the values of its fields. The extension may be in either case."""
    text = Path(pattern).expanduser().as_posix()
    tokens = _TOKEN.split(text)
    if len(tokens) > 2 * _MOST_TOKENS:
        raise UserError(f"The pattern {pattern} has more than {_MOST_TOKENS} fields and wildcards.")
    suffix = re.search(r"(\.[A-Za-z0-9]+)*$", tokens[-1])
    assert suffix
    tokens[-1] = tokens[-1][: suffix.start()]
    wild = "".join(_as_glob(token, i % 2 == 1) for i, token in enumerate(tokens))
    wild += "".join(f"[{c.lower()}{c.upper()}]" if c.isalpha() else c for c in suffix[0])
    # Letters and digits first, so that `{subject}_*.edf` reads `s1_eyes_open.edf` as people do.
    readings = [
        [
            re.compile(_as_regex(tokens, field + lazy, key) + f"(?i:{re.escape(suffix[0])})")
            for lazy in ("", "?")
        ]
        for field in (r"[^\W_]+", "[^/]+")
    ]
    found = {}
    for path in map(Path, glob.glob(wild, recursive=True)):
        for longest, shortest in readings:
            a, b = longest.fullmatch(path.as_posix()), shortest.fullmatch(path.as_posix())
            if a and b and a.groupdict() != b.groupdict():
                raise UserError(
                    f"The pattern {pattern} reads {path.name} as {a.groupdict()} or as {b.groupdict()}. "
                    "Spell out the text between its fields, or give a width, as in {subject:3}."
                )
            if a:
                found[path] = a.groupdict()
                break
    return found


def fixed_folder(pattern: str) -> Path:
    """The folder that the pattern names before its first field or wildcard."""
    return Path(_TOKEN.split(Path(pattern).expanduser().as_posix())[0] + "x").parent


def _as_glob(token: str, special: bool) -> str:
    if not special:
        return glob.escape(token)
    return "?*" if token.startswith("{") else token if token in _WILD else "*"


def _as_regex(tokens: list[str], field: str, key: str) -> str:
    parts, seen = [], set()
    for i, token in enumerate(tokens):
        if i % 2 == 0:
            parts.append(re.escape(token))
        elif not token.startswith("{"):
            parts.append(_WILD.get(token, _WILD["*"]))
        else:
            name, _, width = token[1:-1].strip().lower().partition(":")
            if name not in (*FIELDS, LABEL):
                error = unknown(f"field in {key}", name, (*FIELDS, LABEL))
                raise UserError(f"{error} Write * for any other text.")
            size = re.fullmatch(r"([0-9]{1,3})d?", width)
            if width and not size:
                raise UserError(f"In {key}, {token} must give a width, as in {{{name}:3}}.")
            value = f"[^/]{{{int(size[1])}}}" if size else field
            parts.append(f"(?P={name})" if name in seen else f"(?P<{name}>{value})")
            seen.add(name)
    return "".join(parts)

"""What a tracking server may see of a config: settings, and no subject id or path."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from eegdg.config.merge import PROCESSING, Config
from eegdg.core.trials import natural_sorted

HIDDEN = "(hidden)"
#: Any other option of these sections may name people or places, whichever plugin it belongs to.
_ONLY = {
    "data": ("name", "dataset", "channels", "classes", "target", *PROCESSING),
    "protocol": (
        *("name", "folds", "validation", "calibration", "access", "shuffle", "seed"),
        *("train_fraction", "target_fraction"),
    ),
    "executor": ("name",),
    "logger": ("name",),
}
_NAMING_KEY = re.compile(r"(.*_)?(from|init|cache|root|(dir|folder|file|subject|person)s?|.*paths?|filename)")
_PATH = re.compile(r"[/\\]|\.[A-Za-z]\w{0,11}$|\.py:")


def anonymous_config(config: Config, subjects: Collection[str]) -> Config:
    """Return `config` without the options and values that could name a subject or a path."""
    kept: Config = {}
    for section, value in config.items():
        if section == "sweep":  # by fold, and a fold may be named after its subject
            kept[section] = [anonymous_config(own, subjects) for own in value.values()]
        elif section in _ONLY and isinstance(value, Mapping):
            listed = {key: item for key, item in value.items() if key in _ONLY[section]}
            kept[section] = _anonymous(listed, section, subjects)
        else:
            kept[section] = _anonymous(value, section, subjects)
    return kept


def person_numbers(subjects: Collection[str]) -> dict[str, str]:
    """Return a name for each test subject that says only its place among them."""
    return {subject: f"person{number}" for number, subject in enumerate(natural_sorted(subjects), 1)}


def _anonymous(value: Any, key: str, subjects: Collection[str]) -> Any:
    if isinstance(value, Mapping):
        if any(name in subjects for name in value):
            return HIDDEN
        return {name: _anonymous(item, name, subjects) for name, item in value.items()}
    if value is None or isinstance(value, bool | float):
        return value
    if _NAMING_KEY.fullmatch(key.lower()):
        return HIDDEN
    if isinstance(value, list):
        return [_anonymous(item, key, subjects) for item in value]
    if isinstance(value, str) and (value in subjects or _is_path(value, key)):
        return HIDDEN
    return value


def _is_path(text: str, key: str) -> bool:
    """A callback monitors a metric such as validation/loss, and a name may be a class's import path."""
    if key == "monitor" or (key == "name" and re.fullmatch(r"\w+(\.\w+)*", text)):
        return False
    return bool(_PATH.search(text))

"""Choose subjects, sessions or runs by lists and ranges: `1-20`, `001-020`, `S01-S05, pilot`."""

import re
import unicodedata
from collections.abc import Sequence

from eegdg.core.errors import UserError, listed

Ids = str | list[str]
MOST_IDS = 100_000
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")


def parse_ids(value: Ids, key: str) -> list[str]:
    """Split a list or comma-separated text into items. A range stays one item, since it may be an id."""
    items = [part.strip() for item in as_list(value) for part in item.split(",") if part.strip()]
    if not items:
        raise UserError(f"{key} is empty. Give ids and ranges such as 1-20, or null for all.")
    return items


def as_list(value: str | Sequence[str]) -> list[str]:
    return [value] if isinstance(value, str) else list(value)


def expand(item: str, key: str) -> list[str]:
    """Return the ids in a range, padded as its start is; or the item itself if it is no range."""
    ends = re.fullmatch(r"(.*?)([0-9]{1,18})\s*[-\N{EN DASH}]\s*(?:\1)?([0-9]{1,18})", item)
    if not ends or _DATE.fullmatch(item):
        return [item]
    first, last = int(ends[2]), int(ends[3])
    if first > last:
        raise UserError(f"{key} has the range {item}, which runs backward.")
    count = last - first + 1
    if count > MOST_IDS:
        raise UserError(f"Ids in {key}: {count:,} is over the limit of {MOST_IDS:,}. Narrow the range.")
    return [f"{ends[1]}{number:0{len(ends[2])}}" for number in range(first, last + 1)]


def select(items: Sequence[str] | None, available: Sequence[str], key: str) -> list[str]:
    """Return the available ids that `items` name, in their own order. `10` finds `010` if no id is `10`."""
    if items is None:
        return list(available)
    known = set(available)
    alike: dict[str, list[str]] = {}
    for name in available:
        for spelling in {_unpadded(name), _unpadded(re.sub(r"^\D+(?=[0-9]+$)", "", name))}:
            alike.setdefault(spelling, []).append(name)
    wanted = []
    for item in items:
        wanted += [item] if item in known else expand(item, key)
    chosen, missing = set(), []
    for name in wanted:
        matches = [name] if name in known else alike.get(_unpadded(name), [])
        if len(matches) > 1:
            raise UserError(f"In {key}, {name} could be {' or '.join(matches)}. Write it as in the data.")
        chosen.update(matches)
        if not matches:
            missing.append(name)
    if missing:
        raise UserError(
            f"{key} names {listed(missing)}, not in the data. There are: {listed(available, 30)}."
        )
    return [name for name in available if name in chosen]


def plain_id(name: str) -> str:
    """Return one spelling of an id: `sub-P01` is `p-1`. Numbers stay apart, so `1_1` is not `11`."""
    text = unicodedata.normalize("NFKC", name).casefold().removeprefix("sub-")
    return "-".join(part.lstrip("0") or "0" for part in re.findall(r"[0-9]+|[^\W\d_]+", text))


def _unpadded(name: str) -> str:
    return re.sub(r"(?<![0-9])0+(?=[0-9])", "", name).casefold()

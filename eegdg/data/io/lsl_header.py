"""The conventions of Lab Streaming Layer that a live stream and an XDF file share."""

from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element

from eegdg.data.io.columns import as_text, role


def stated_channels(info: Element) -> list[dict[str, str]]:
    """The fields of each channel that a stream's header describes."""
    return [
        {field.tag: (field.text or "").strip() for field in one}
        for one in info.iterfind("desc/channels/channel")
    ]


def eeg_rows(stated: Sequence[dict[str, str]], names: Sequence[str]) -> list[int]:
    """The channels that neither their type nor their name marks as something else."""
    typed = [i for i, one in enumerate(stated) if one.get("type", "").casefold() in ("", "eeg", "exg")]
    return [i for i in typed if role(names[i]) in ("eeg", None)]


def marker_name(sample: Iterable[object]) -> str:
    return "/".join(filter(None, map(as_text, sample)))[:200]

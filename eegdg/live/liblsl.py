"""The calls to liblsl that mne-lsl wraps with a loss.

It merges senders whose descriptions are equal, and raises on text that is not UTF-8, as programs on Windows
send it. These are its private names, so pyproject.toml bounds its version.
"""

from ctypes import byref, c_char_p, c_double, c_int, c_void_p
from typing import Any

from mne_lsl.lsl._utils import free_char_p_array_memory, handle_error
from mne_lsl.lsl.load_liblsl import lib
from mne_lsl.lsl.stream_info import _BaseStreamInfo

from eegdg.runtime.files import decode

_MOST_STREAMS = 1024


class Sender(_BaseStreamInfo):
    """What a stream announces, with its text decoded as that of a file is."""

    @property
    def name(self) -> str:
        return decode(lib.lsl_get_name(self._obj))

    @property
    def stype(self) -> str:
        return decode(lib.lsl_get_type(self._obj))

    @property
    def hostname(self) -> str:
        return decode(lib.lsl_get_hostname(self._obj))


def senders(seconds: float) -> list[Sender]:
    """Search for so long, and return every sender that answered."""
    found = (c_void_p * _MOST_STREAMS)()
    count = lib.lsl_resolve_all(byref(found), _MOST_STREAMS, c_double(seconds))
    return [Sender(found[i]) for i in range(count)]


def header(inlet: Any, timeout: float) -> str:
    """Return the whole description of an inlet's stream, as XML."""
    error = c_int()
    info = lib.lsl_get_fullinfo(inlet._obj, c_double(timeout), byref(error))
    handle_error(error)
    sender = Sender(info)  # it frees the description when it goes
    return decode(lib.lsl_get_xml(sender._obj))


def pull_text(inlet: Any, timeout: float) -> tuple[list[str], float]:
    """Return the next sample of a stream of text, and its stamp. The stamp is 0 if none came."""
    sample, error = (c_char_p * inlet.n_channels)(), c_int()
    stamp = lib.lsl_pull_sample_str(inlet._obj, byref(sample), len(sample), c_double(timeout), byref(error))
    texts = [decode(text or b"") for text in sample]
    free_char_p_array_memory(sample)
    handle_error(error)
    return texts, stamp

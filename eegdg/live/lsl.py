"""All that touches liblsl: finding a stream, staying connected to it, and making one."""

import socket
import threading
import time
from collections.abc import Sequence
from importlib.util import find_spec
from types import ModuleType
from typing import Any

import numpy as np

from eegdg.core.errors import UserError, listed

#: In seconds: one search for streams, one step of connecting, and the silence after which a search begins.
SEARCH, CONNECT, SILENCE = 1.0, 5.0, 2.0

#: The types of the streams that `eegdg live` publishes, for classes and for a value.
PROBABILITIES, VALUES = OUTPUT_TYPES = "Probabilities", "Predictions"
#: The most samples of one pull, after its first.
PULLED = 1024


def library() -> ModuleType:
    if find_spec("mne_lsl") is None:
        raise UserError("Lab Streaming Layer needs the extra `live`: pip install mne-lsl.")
    from mne_lsl import lsl

    return lsl


def outlet(name: str, kind: str, channels: Sequence[str], sfreq: float, dtype: str, unit: str = "") -> Any:
    lsl = library()
    if not name:
        raise UserError("A stream's name cannot be empty.")
    info = lsl.StreamInfo(name, kind, len(channels), sfreq, dtype, f"eegdg:{socket.gethostname()}:{name}")
    info.set_channel_names(list(channels))
    if unit:
        info.set_channel_units(unit)
    # With chunks of that size, a push is sent whole and at once.
    return lsl.StreamOutlet(info, chunk_size=4096)


def find(name: str, flag: str, wait: float, stopped: threading.Event) -> Any:
    """The one stream of that name; None if `stopped` is set meanwhile."""
    deadline = time.monotonic() + wait
    while not stopped.is_set():
        seen = library().resolve_streams(SEARCH)
        found = [info for info in seen if info.name == name]
        if len(found) == 1:
            return found[0]
        if found:
            hosts = listed(info.hostname for info in found)
            raise UserError(
                f"{len(found)} streams are named {name}, from {hosts}. Stop or rename all but one."
            )
        if time.monotonic() > deadline:
            others = sorted(_summary(info) for info in seen if info.stype not in OUTPUT_TYPES)
            there = f"These are there: {listed(others, 30)}." if others else "There is no stream at all."
            fix = "" if others else " Start the sender, and check that no firewall blocks it."
            raise UserError(f"{flag}: no stream named {name} appeared in {wait:g} s. {there}{fix}")
    return None


class Receiver:
    """Reads one stream, and finds it again by name when its sender restarts.

    liblsl's own recovery would hide a restart, and with it any change of channels. A thread does the
    searching and connecting, which take a second or more.
    """

    def __init__(self, info: Any) -> None:
        self.name, self._host = info.name, info.hostname
        self._inlet: Any = None
        self._uid, self._heard = info.uid, time.monotonic()
        #: The header of the sender that `pull` last read.
        self.header = ""
        #: The markers that were lost because they are not UTF-8.
        self.unreadable: list[str] = []
        try:
            self._next: tuple[Any, str] | None = _opened(info)
        except (TimeoutError, RuntimeError):
            raise UserError(
                f"The stream {self.name} on {self._host} is announced, but does not answer. "
                "Check that no firewall blocks it."
            ) from None
        self._closed = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()

    @property
    def lost(self) -> bool:
        return self._inlet is None

    @property
    def silent_for(self) -> float:
        return time.monotonic() - self._heard

    def reconnected(self) -> bool:
        """Change to a new sender, if one is ready."""
        if self._next is None:
            return False
        (self._inlet, self.header), self._heard = self._next, time.monotonic()
        self._next = None
        return True

    def pull(self, timeout: float = 0) -> tuple[np.ndarray, np.ndarray]:
        """What has arrived, (time, channel), and its stamps. It waits only for the first sample."""
        if self._inlet is None:
            time.sleep(timeout)
            return np.empty(0), np.empty(0)
        values, stamps = np.empty(0), np.empty(0)
        try:
            if self._inlet.dtype == "string":
                return self._texts(timeout)
            first, stamp = self._inlet.pull_sample(timeout)
            if stamp is not None:
                values, stamps, self._heard = np.array([first]), np.array([stamp]), time.monotonic()
                rest, later = self._inlet.pull_chunk(0, PULLED)
                if len(later):
                    values, stamps = np.concatenate([values, rest]), np.concatenate([stamps, later])
        except (TimeoutError, RuntimeError):  # liblsl's LostError is one
            self._inlet = None
        return values, stamps

    def _texts(self, timeout: float) -> tuple[np.ndarray, np.ndarray]:
        """Pull markers one by one: mne-lsl loses all of a pull in which one is not UTF-8."""
        texts: list[list[str]] = []
        stamps: list[float] = []
        while len(stamps) < PULLED:
            try:
                text, stamp = self._inlet.pull_sample(0 if stamps else timeout)
            except UnicodeDecodeError as error:
                self.unreadable.append(error.object.decode(errors="replace"))
                continue
            except (TimeoutError, RuntimeError):
                self._inlet = None
                break
            if stamp is None:
                break
            texts.append(text)
            stamps.append(stamp)
            self._heard = time.monotonic()
        return np.array(texts), np.array(stamps)

    def close(self) -> None:
        self._closed.set()
        self._watcher.join()
        self._inlet = self._next = None

    def _watch(self) -> None:
        while not self._closed.wait(0.2):
            if self._next is not None or not (self.lost or self.silent_for > SILENCE):
                continue
            # The same name on another machine could be another person.
            found = library().resolve_streams(SEARCH / 2)
            found = [info for info in found if (info.name, info.hostname) == (self.name, self._host)]
            if len(found) == 1 and (self.lost or found[0].uid != self._uid):
                try:
                    self._next, self._uid = _opened(found[0]), found[0].uid
                except (TimeoutError, RuntimeError):
                    continue
            self._closed.wait(0 if self.lost else SILENCE)


def _opened(info: Any) -> tuple[Any, str]:
    """An inlet whose stamps are on this machine's clock, and the stream's whole header."""
    lsl = library()
    inlet = lsl.StreamInlet(info, recover=False)
    # On one machine the correction is zero, and its estimate would only add noise.
    if abs(inlet.time_correction(CONNECT)) > 1e-3 or info.hostname != socket.gethostname():
        inlet = lsl.StreamInlet(info, recover=False, processing_flags=["clocksync"])
        inlet.time_correction(CONNECT)
    inlet.open_stream(CONNECT)
    return inlet, inlet.get_sinfo(CONNECT).as_xml


def _summary(info: Any) -> str:
    rate = f" at {info.sfreq:g} Hz" if info.sfreq else ""
    width = f"{info.n_channels} channel{'s' * (info.n_channels > 1)}"
    return f"{info.name} ({info.stype or 'no type'}, {width}{rate})"

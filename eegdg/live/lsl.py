"""Find a stream of Lab Streaming Layer, stay connected to it, and make one."""

import socket
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

import numpy as np

from eegdg.core.errors import UserError, listed

#: In seconds: one search for streams, one step of connecting, and the silence that puts a sender in doubt.
SEARCH, CONNECT, SILENCE = 1.0, 5.0, 2.0
#: Seconds of a search for a restarted sender. It outlasts liblsl's second query, at 0.5 s, because the first
#: may reach only one stream of a machine.
SEARCH_AGAIN = 0.7

#: The types of the streams that `eegdg live` publishes, for classes and for a value.
PROBABILITIES, VALUES = OUTPUT_TYPES = "Probabilities", "Predictions"
#: The most samples of one pull, after its first.
PULLED = 1024


@cache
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
        seen = _liblsl().senders(SEARCH)
        found = [info for info in seen if info.name == name]
        if len(found) == 1:
            return found[0]
        if found:
            raise _several(found)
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

    last: connect to a restarted sender one search later, by when other receivers have found theirs. So no
        signal comes back without its markers.
    """

    def __init__(self, info: Any, *, last: bool = False) -> None:
        self.name, self._host, self._last = info.name, info.hostname, last
        self._inlet: _Inlet | None = None
        self._uid, self._heard = info.uid, time.monotonic()
        #: The senders of this name on its machine, by their ids, if there have been several at once.
        self._twins: dict[str, Any] = {}
        #: The header of the sender that `pull` last read.
        self.header = ""
        try:
            self._next: _Inlet | None = _Inlet(info)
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

    @property
    def backlog(self) -> int:
        """How many samples have arrived and wait to be pulled."""
        return self._inlet.backlog if self._inlet else 0

    def reconnected(self) -> bool:
        """Change to a new sender, if one is ready."""
        if self._next is None:
            return False
        self._inlet, self.header, self._heard = self._next, self._next.header, time.monotonic()
        self._next = None
        return True

    def pull(self, timeout: float = 0) -> tuple[np.ndarray, np.ndarray]:
        """What has arrived, (time, channel), and its stamps. It waits only for the first sample."""
        values, stamps = np.empty(0), np.empty(0)
        if self._inlet is None:
            time.sleep(timeout)
        else:
            try:
                values, stamps = self._inlet.pull(timeout)
            except (TimeoutError, RuntimeError):  # liblsl's LostError is one
                self._inlet = None
        if len(stamps):
            self._heard = time.monotonic()
        elif self._absent_for(SILENCE) and (twins := self._twins):
            raise _several(list(twins.values()))
        return values, stamps

    def close(self) -> None:
        self._closed.set()
        self._watcher.join()
        self._inlet = self._next = None

    def _absent_for(self, seconds: float) -> bool:
        """Whether the sender is lost or has been silent for so long. liblsl does not notice every loss."""
        return self._next is None and (self.lost or self.silent_for > seconds)

    def _watch(self) -> None:
        before: dict[str, Any] = {}
        while not self._closed.is_set():
            # The same name on another machine could be another person.
            found = {}
            for info in _liblsl().senders(SEARCH_AGAIN):
                if (info.name, info.hostname) == (self.name, self._host):
                    found[info.uid] = info
            # A sender that restarts may overlap with its former self, but not for two searches.
            if len(found) > 1 and found.keys() == before.keys():
                self._twins = found
            elif found.keys() == before.keys() == {self._uid}:
                self._twins = {}
            before = found
            if len(found) == 1 and self._absent_for(SEARCH_AGAIN) and not self._twins:
                self._connect(*found.values())

    def _connect(self, info: Any) -> None:
        if info.uid == self._uid and not self.lost:
            return
        if self._closed.wait(SEARCH_AGAIN if self._last else 0):
            return
        with suppress(TimeoutError, RuntimeError):
            self._next, self._uid = _Inlet(info), info.uid


class _Inlet:
    """A connection to one sender, which gives stamps on this machine's clock."""

    def __init__(self, info: Any) -> None:
        self._inlet = library().StreamInlet(info, recover=False)
        # The clocks are compared while the stream opens, so that no sample is missed meanwhile.
        with suppress(TimeoutError):
            self._inlet.time_correction(0)
        self._inlet.open_stream(CONNECT)
        # On one machine the correction is zero, and its estimate would only add noise.
        shifted = abs(self._inlet.time_correction(CONNECT)) > 1e-3
        self._other_clock = shifted or info.hostname != socket.gethostname()
        self.header: str = _liblsl().header(self._inlet, CONNECT)

    @property
    def backlog(self) -> int:
        return self._inlet.samples_available

    def pull(self, timeout: float) -> tuple[np.ndarray, np.ndarray]:
        correction = self._inlet.time_correction(CONNECT) if self._other_clock else 0
        values, stamps = self._texts(timeout) if self._inlet.dtype == "string" else self._numbers(timeout)
        return values, stamps + correction

    def _numbers(self, timeout: float) -> tuple[np.ndarray, np.ndarray]:
        first, stamp = self._inlet.pull_sample(timeout)
        if stamp is None:
            return np.empty(0), np.empty(0)
        values, stamps = np.array([first]), np.array([stamp])
        with suppress(RuntimeError):  # the next pull finds the sender lost
            rest, later = self._inlet.pull_chunk(0, PULLED)
            values, stamps = np.concatenate([values, rest]), np.concatenate([stamps, later])
        return values, stamps

    def _texts(self, timeout: float) -> tuple[np.ndarray, np.ndarray]:
        text, stamp = _liblsl().pull_text(self._inlet, timeout)
        if not stamp:
            return np.empty(0), np.empty(0)
        texts, stamps = [text], [stamp]
        with suppress(RuntimeError):
            for _ in range(min(self.backlog, PULLED)):
                text, stamp = _liblsl().pull_text(self._inlet, 0)
                texts.append(text)
                stamps.append(stamp)
        return np.array(texts), np.array(stamps)


def _liblsl() -> ModuleType:
    library()
    return import_module("eegdg.live.liblsl")


def _several(found: Sequence[Any]) -> UserError:
    hosts = listed(info.hostname for info in found)
    return UserError(
        f"{len(found)} streams are named {found[0].name}, from {hosts}. Stop or rename all but one."
    )


def _summary(info: Any) -> str:
    rate = f" at {info.sfreq:g} Hz" if info.sfreq else ""
    width = f"{info.n_channels} channel{'s' * (info.n_channels > 1)}"
    return f"{info.name} ({info.stype or 'no type'}, {width}{rate})"

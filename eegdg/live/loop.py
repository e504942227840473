"""Connect a session to its streams, and run it until it is stopped."""

import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from eegdg.core.errors import UserError
from eegdg.core.notices import Notice, warn
from eegdg.live import lsl
from eegdg.live.description import describe
from eegdg.live.display import REAL_DELAY, Display
from eegdg.live.marker_stream import MarkerStream
from eegdg.live.outputs import CommandPublisher, Log, Publisher
from eegdg.live.restarts import check_corrections
from eegdg.live.session import Session
from eegdg.live.stopping import stop_signals
from eegdg.live.timeline import RATE_WITHIN

#: Seconds: the longest wait for a sample before the display and Ctrl-C get a turn.
POLL = 0.1
#: A delay of so many seconds draws a warning, if it has lasted for as many windows.
BEHIND, BEHIND_FOR = 2, 50


@dataclass(frozen=True)
class Wiring:
    """The names of the streams, and how long to wait for them and to run.

    corrections: the arguments of `describe` that the user gave.
    """

    stream: str
    outlet: str
    markers: str | None
    out: Path | None
    seconds: float | None
    wait: float
    corrections: Mapping[str, Any]


def run(session: Session, wiring: Wiring, tell: Callable[[str], None]) -> int:
    """The number of rows. Ctrl-C and SIGTERM end it in good order."""
    if wiring.outlet in (wiring.stream, wiring.markers):
        raise UserError(f"--outlet {wiring.outlet} is the name of an input. Choose another.")
    with ExitStack() as stack:
        stopped, publish = (
            stack.enter_context(stop_signals()),
            Publisher(wiring.outlet, session.decoder.targets),
        )
        options, targets, commands = session.options, session.decoder.targets, None
        if options.gives_commands:
            commands = CommandPublisher(f"{wiring.outlet}-commands", targets, options.step)
            stack.callback(commands.release)
        log = Log(wiring.out, targets, options.step is None, options.gives_commands) if wiring.out else None
        if log:
            stack.push(lambda kind, error, trace: log.close(keep=kind is None))
        names = {"--stream": wiring.stream} | ({"--markers": wiring.markers} if wiring.markers else {})
        found = [lsl.find(name, flag, wiring.wait, stopped) for flag, name in names.items()]
        if stopped.is_set():
            return 0
        # Markers first, so that none is missed of a replay that starts with its first listener.
        markers = [stack.enter_context(closing(lsl.Receiver(info))) for info in found[1:]]
        eeg = stack.enter_context(closing(lsl.Receiver(found[0], last=bool(markers))))
        inputs = _Inputs(eeg, markers[0] if markers else None, session, wiring, tell)
        display, count, behind = stack.enter_context(Display(session)), 0, 0
        while not stopped.is_set() and not inputs.over:
            rows = inputs.read()
            publish(rows)
            if commands:
                commands(rows)
            if log and rows:
                log(rows)
            display.update(rows, inputs.trouble)
            count += len(rows)
            for row in rows if behind < BEHIND_FOR else ():
                behind = behind + 1 if BEHIND < row["delay"] < REAL_DELAY[1] else 0
                if behind == BEHIND_FOR:
                    text = f"Predictions come {row['delay']:.1f} s after their signal."
                    warn(Notice("falling_behind", text, "Raise --step, or use a smaller model."))
        if rows := session.finish():
            publish(rows)
            if log:
                log(rows)
    return count + len(rows)


class _Inputs:
    """Feeds the session from the receivers, and says when one falls silent or comes back."""

    def __init__(
        self,
        eeg: lsl.Receiver,
        markers: lsl.Receiver | None,
        session: Session,
        wiring: Wiring,
        tell: Callable[[str], None],
    ) -> None:
        self._eeg, self._markers, self._session, self._wiring = eeg, markers, session, wiring
        self._tell = tell
        self._started, self._limit = time.monotonic(), wiring.seconds or np.inf
        self._troubles: dict[str, str] = {}
        self._header, self._restarted, self.over = "", False, False
        #: The rate of the first sender's stamps, where --sfreq overrules it.
        self._overruled: float | None = None
        #: The rows that wait until the rate has been measured.
        self._held: list[dict[str, Any]] = []

    @property
    def trouble(self) -> str:
        return self._troubles.get(self._eeg.name, "")

    def read(self) -> list[dict[str, Any]]:
        if self._eeg.reconnected():
            if self._header:
                check_corrections(self._eeg.name, self._header, self._eeg.header, self._wiring.corrections)
            self._restarted, self._header, self._held = bool(self._header), self._eeg.header, []
            reading = {"revision": self._session.markers.revision, **self._wiring.corrections}
            self._signal = signal = describe(self._eeg.header, **reading)
            self._session.connect(signal)
            self._tell(
                f"Reading {self._eeg.name}: {len(signal.channels)} channels at {signal.sfreq:g} Hz. "
                f"Publishing {self._wiring.outlet}. Ctrl-C stops."
            )
        values, stamps = self._eeg.pull(POLL)
        left = (self._limit - self._session.seconds) * self._signal.sfreq
        count = min(len(stamps), round(left)) if left < np.inf else len(stamps)
        markers = self._new_markers(float(stamps[-1]) if len(stamps) else -np.inf)
        arrival = time.monotonic()
        self._watch(self._eeg, stalls=True)
        # By the signal, or by the clock if the signal has ceased.
        expired = not len(stamps) and time.monotonic() - self._started > self._limit + 1
        self.over = count >= left - 0.5 or expired
        if count > 0:
            backlog = self._eeg.backlog + len(stamps) - count
            self._held += self._session.feed(values[:count], stamps[:count], markers, arrival, backlog)
            self._check_rate()
        else:
            self._session.markers.add(markers)
        overrules = self._wiring.corrections.get("sfreq") and not self._restarted
        if self._session.rate_in_doubt and not overrules:
            return []
        rows, self._held = self._held, []
        return rows

    def _check_rate(self) -> None:
        """Stop if the stamps contradict the rate. --sfreq overrules them until a restart changes them."""
        rate = self._session.other_rate
        if not rate:
            return
        if self._wiring.corrections.get("sfreq") and not self._restarted:
            self._overruled = rate
        if not self._overruled or abs(rate / self._overruled - 1) > RATE_WITHIN:
            raise UserError(
                f"The stream {self._eeg.name} is read at {self._signal.sfreq:g} Hz, but its time stamps give "
                f"{rate:g} Hz. Give the amplifier's true rate, as in --sfreq={rate:g}."
            )

    def _new_markers(self, now: float) -> list[tuple[float, str]]:
        """All that wait: a trigger line may be faster than the signal, and must not fall behind it."""
        if self._markers is None:
            return []
        if self._markers.reconnected():
            self._events = MarkerStream(self._markers.header)
        markers, more = [], True
        while more:
            values, stamps = self._markers.pull()
            more = len(stamps) >= lsl.PULLED
            markers += self._events.push(values, stamps, -np.inf if more else now)
        self._watch(self._markers, stalls=False)
        return markers

    def _watch(self, receiver: lsl.Receiver, stalls: bool) -> None:
        silent = stalls and receiver.silent_for > lsl.SILENCE
        trouble = "is lost" if receiver.lost else "is silent" if silent else ""
        before = self._troubles.pop(receiver.name, "")
        if trouble:
            self._troubles[receiver.name] = f"{receiver.name} {trouble}"
        if trouble and not before:
            text = f"The stream {receiver.name} {trouble} at {self._session.seconds:.1f} s. Waiting for it."
            warn(Notice("stream_lost", text))
        elif before and not trouble:
            self._tell(f"The stream {receiver.name} is back.")

"""The state of a live session in the terminal."""

import sys
import time
from typing import Any, Self

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from eegdg.core.targets.target import Target
from eegdg.core.targets.value import Value
from eegdg.live.session import Session

#: Seconds between two views, on a terminal and in a log.
REFRESH, LOG_EVERY = 0.25, 5
#: A delay outside these seconds shows that the stamps are not by the real clock.
REAL_DELAY = (-0.5, 360)
_COLOURS = {"good": "green", "flat": "bold blue", "noisy": "bold red"}


class Display:
    """Drawn by the caller's thread, between windows, so that it never holds up a prediction."""

    def __init__(self, session: Session) -> None:
        self._session, self._console = session, Console(file=sys.stderr, highlight=False)
        self._live = Live(console=self._console, auto_refresh=False) if self._console.is_terminal else None
        self._rows: dict[str, dict[str, Any]] = {}
        self._shown = self._predicted = -float("inf")

    def __enter__(self) -> Self:
        if self._live:
            self._live.start()
        return self

    def __exit__(self, *error: object) -> None:
        if self._live:
            self._live.stop()

    def update(self, rows: list[dict[str, Any]], trouble: str) -> None:
        """`trouble`: why no signal is arriving, if none is."""
        now = time.monotonic()
        first = bool(rows) and not self._rows
        self._rows |= {row["target"]: row for row in rows}
        self._predicted = now if rows else self._predicted
        if now - self._shown < (REFRESH if self._live else LOG_EVERY) and not first:
            return
        self._shown, quality = now, self._session.quality
        head = f"{self._session.seconds:7.1f} s  {trouble or self._state(now - self._predicted)}"
        if self._session.stream.skipped:
            head += f"  skipped {self._session.stream.skipped}"
        if self._live:
            channels = [Text(f"{name}:{state}", _COLOURS[state]) for name, state in quality.items()]
            self._live.update(Group(Text(head, "bold"), Text("  ").join(channels)), refresh=True)
        else:
            faults = [f"{name} {state}" for name, state in quality.items() if state != "good"]
            channels_line = ", ".join([f"{len(quality) - len(faults)} channels good", *faults])
            self._console.out(f"{head}  {channels_line}" if quality and not trouble else head)

    def _state(self, age: float) -> str:
        session = self._session
        if session.first is not None:
            return f"calibrating: {len(session.first)} of {session.options.calibrate} trials"
        if not self._rows:
            return "waiting for the first " + ("window" if session.options.step else "trial")
        parts = [_answer(session.decoder.targets[name], row) for name, row in self._rows.items()]
        parts += [f"command {row['command']}" for row in self._rows.values() if "command" in row]
        delay = next(iter(self._rows.values()))["delay"]
        if age > 1 + (session.options.step or 0):
            parts.append(f"({age:.0f} s ago)")
        real = REAL_DELAY[0] < delay < REAL_DELAY[1]
        parts.append(f"delay {1000 * max(delay, 0):.0f} ms" if real else "delay unknown")
        if session.gaps:
            parts.append(f"gaps {session.gaps}")
        return "  ".join(parts)


def _answer(target: Target, row: dict[str, Any]) -> str:
    """Show a value after its name, or a class before its probability."""
    if row.get("quality") in ("bad_signal", "unfamiliar"):
        return f"no answer ({row['quality']})"
    if isinstance(target, Value):
        return f"{target.name} {row['prediction']:.4g}"
    return f"{row['prediction']} {row['p_' + row['prediction']]:.0%}"

"""Events from a sampled trigger line as it arrives, by the rules for a file's trigger channel."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from eegdg.core.notices import collected
from eegdg.io.triggers import settling_samples, trigger_cues

#: How many of the latest codes decide whether the line holds pulses or states.
HISTORY = 64
#: Seconds after which a code counts as held, though no further sample has come.
HELD = 0.1


@dataclass
class _Run:
    stamp: float
    code: float
    samples: int = 0
    judged: bool = False


class TriggerLine:
    def __init__(self, sfreq: float) -> None:
        self._sfreq, self._settled = sfreq, settling_samples(sfreq) + 1
        self._runs: deque[_Run] = deque()

    def push(self, codes: np.ndarray, stamps: np.ndarray, now: float) -> list[tuple[float, str]]:
        """The stamps and names of the events that are certain by the stamp `now`."""
        codes, runs = np.nan_to_num(codes.astype(float)), self._runs
        starts = np.flatnonzero(np.diff(codes, prepend=np.nan))
        for start, count in zip(starts, np.diff(starts, append=len(codes)), strict=True):
            if not runs or runs[-1].code != codes[start]:
                self._hold(stamps[start])
                runs.append(_Run(float(stamps[start]), codes[start]))
            runs[-1].samples += int(count)
        self._hold(now)
        found = self._judge() if runs and not runs[-1].judged and runs[-1].samples >= self._settled else []
        while len(runs) > HISTORY:
            runs.popleft()
        return found

    def _hold(self, now: float) -> None:
        """Some senders state a rate, and yet send only their changes."""
        if self._runs and now - self._runs[-1].stamp > HELD + self._settled / self._sfreq:
            self._runs[-1].samples = max(self._runs[-1].samples, self._settled)

    def _judge(self) -> list[tuple[float, str]]:
        runs = list(self._runs)
        owners = np.repeat(np.arange(len(runs)), [min(run.samples, self._settled) for run in runs])
        with collected():  # Doubts about so short a stretch of the line mean nothing.
            cues = trigger_cues(np.array([run.code for run in runs])[owners], self._sfreq, "The stream")
        starts = (runs[owners[round(onset * self._sfreq)]] for onset in cues["onset"])
        found = [(run.stamp, name) for run, name in zip(starts, cues["event"], strict=True) if not run.judged]
        for run in runs:
            run.judged = True
        return found

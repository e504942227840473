"""Play a recording as an amplifier and a stimulus program would send it."""

import threading
from collections.abc import Callable, Mapping
from contextlib import closing
from typing import Any

import numpy as np

from eegdg.core.errors import UserError
from eegdg.io.finding import find
from eegdg.io.opening import Opener
from eegdg.live import lsl
from eegdg.preprocessing.corrections import corrected
from eegdg.recording.recipe import REVISION, Recipe
from eegdg.recording.recording import Recording
from eegdg.recording.voltage import in_unit, parse_unit

#: Seconds of signal in a chunk, and in the pause that stands for a break in the recording.
CHUNK, BREAK = 0.02, 1.0
#: Seconds to wait for a listener to the markers once the signal has one, and for listeners to read the end.
GRACE = 2.0


def read(path: str, unit: str | None, layout: Mapping[str, Any] | None) -> Recording:
    recipe = Recipe(layout=dict(layout) if layout else None, revision=REVISION)
    items = find([path], recipe, training=False)
    if len(items) != 1:
        raise UserError(f"{path} holds {len(items)} recordings. Name one to replay.")
    with closing(Opener(recipe)) as opener:
        recording = opener(items[0])
    if not recording.continuous:
        raise UserError(f"{recording.name} is already cut into trials, so it cannot be played as a stream.")
    return in_unit(corrected(recording, recipe), parse_unit(unit, "--unit") if unit else None)


def play(
    recording: Recording,
    stream: str,
    markers: str | None,
    stopped: threading.Event,
    tell: Callable[[str], None],
    speed: float = 1,
) -> float:
    """Wait for a listener, and play once. The stamps keep the recording's time at any `speed`.

    Returns the seconds that were sent.
    """
    if stream == markers:
        raise UserError("--stream and --markers need different names.")
    assert recording.sfreq
    sfreq, length, clock = recording.sfreq, recording.signal.shape[1], lsl.library().local_clock
    cues = recording.cues[recording.cues["event"] != ""].sort_values("onset", kind="stable")
    if markers and not len(cues):
        raise UserError(f"{recording.name} has no events. Leave out --markers, or name them with --layout.")
    marker_outlet = lsl.outlet(markers, "Markers", ["marker"], 0.0, "string") if markers else None
    outlet = lsl.outlet(stream, "EEG", recording.channels, sfreq, "float32", "microvolts")
    tell(f"{stream} has {len(recording.channels)} channels at {sfreq:g} Hz. Waiting for a listener.")
    while not outlet.wait_for_consumers(0.1) and not stopped.is_set():
        pass
    if marker_outlet and not stopped.is_set():
        marker_outlet.wait_for_consumers(GRACE)
    tell(f"Playing {recording.seconds:.0f} s of {recording.name}. Ctrl-C stops.")

    def times(samples: np.ndarray) -> np.ndarray:
        return samples / sfreq + BREAK * np.searchsorted(recording.breaks, samples + 1e-6)

    events = list(zip(times(cues["onset"].to_numpy() * sfreq), cues["event"], strict=True))[::-1]
    start, size, sent = clock(), max(2, round(CHUNK * sfreq)), 0
    while sent < length:
        stop = length if length - sent < size + 2 else sent + size
        seconds = times(np.arange(sent, stop))
        if stopped.wait(start + seconds[-1] / speed - clock()):
            return sent / sfreq
        while marker_outlet and events and events[-1][0] <= seconds[-1]:
            onset, event = events.pop()
            marker_outlet.push_sample([event], start + float(onset))
        outlet.push_chunk(np.ascontiguousarray(recording.signal[:, sent:stop].T), start + seconds)
        sent = stop
    # liblsl drops what a listener has not read when the sender goes, and one may lag a fast replay.
    stopped.wait(GRACE + (recording.seconds / 20 if speed > 1 else 0))
    return sent / sfreq

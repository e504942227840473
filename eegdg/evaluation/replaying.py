"""Run recordings through the session of `eegdg live`, with no network and no waiting."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from eegdg.config.tasks import installed_tasks
from eegdg.core.errors import UserError
from eegdg.core.notices import collected, warn
from eegdg.core.targets.value import Value
from eegdg.decoder.decoder import Decoder
from eegdg.live import STEP
from eegdg.live.commands import NONE
from eegdg.live.description import Description
from eegdg.live.replay import BREAK
from eegdg.live.session import Options, Session
from eegdg.recording.recording import Recording

#: Seconds of signal in a chunk. A session's predictions do not depend on that.
CHUNK = 4


def usual_step(decoder: Decoder) -> float | None:
    """Return the step of the decoder's live use, or None for evoked responses, which are read at markers."""
    task = installed_tasks().get(decoder.task or "")
    is_evoked = task is not None and task.averages == "erp" and not decoder.recipe.get("sliding")
    return None if is_evoked else STEP


def replayed(decoder: Decoder, sitting: Sequence[Recording], options: Options) -> Iterator[pd.DataFrame]:
    """Play one person's recordings one after the other, and yield the rows of each.

    The recordings are in microvolts. `onset` is in seconds from a recording's start, and a window that the
    session skipped is a row with no answer.
    """
    with collected() as notices:
        session = Session(decoder, options, tell=lambda news: None)
        start, played = 0.0, []
        for recording in sitting:
            if not recording.continuous or not recording.sfreq:
                raise UserError(
                    f"{recording.name} is already cut into trials, so it cannot be played as a stream. "
                    "Leave out --as_live, or give continuous recordings."
                )
            samples = np.arange(recording.signal.shape[1])
            breaks = np.searchsorted(recording.breaks, samples, "right")
            stamps = start + samples / recording.sfreq + BREAK * breaks
            rows = pd.DataFrame(_play(session, recording, stamps), columns=_columns(decoder, options))
            onsets = np.interp(rows.pop("time").to_numpy(float), stamps, samples / recording.sfreq)
            if options.step is not None:  # a sliding window is stamped with its last sample
                onsets -= session.stream.windows.reach
            rows["onset"] = onsets.round(6) + 0.0
            played.append(_with_skipped(rows, decoder, recording, session))
            start = float(stamps[-1]) + BREAK
    for notice in notices:
        if notice.kind != "gap":  # the pauses between the recordings are ours
            warn(notice)
    yield from played


def _play(session: Session, recording: Recording, stamps: np.ndarray) -> list[dict[str, Any]]:
    """Send a recording as an amplifier and a stimulus program would."""
    assert recording.sfreq
    session.connect(Description(recording.channels, recording.sfreq, (1.0,) * len(recording.channels)))
    cues = recording.cues.sort_values("onset", kind="stable")
    if session.options.step is not None:
        cues = cues[:0]
    cue_samples, events = cues["onset"].to_numpy() * recording.sfreq, cues["event"].to_numpy()
    cue_stamps = np.interp(cue_samples, np.arange(len(stamps)), stamps)
    rows, size = [], max(2, round(CHUNK * recording.sfreq))
    for first in range(0, len(stamps), size):
        chunk, due = slice(first, first + size), slice(*cue_samples.searchsorted([first, first + size]))
        markers = list(zip(cue_stamps[due].tolist(), events[due], strict=True))
        rows += session.feed(recording.signal[:, chunk].T, stamps[chunk], markers)
    return rows + session.finish()


def _columns(decoder: Decoder, options: Options) -> list[str]:
    answers = [name for target in decoder.targets.values() for name in target.answer_columns]
    commands = ["command"] if options.gives_commands else []
    return list(dict.fromkeys(["time", "target", "prediction", *answers, "quality", *commands]))


def _with_skipped(
    rows: pd.DataFrame, decoder: Decoder, recording: Recording, session: Session
) -> pd.DataFrame:
    """Add a row with no answer for each window that gave none, so that a score counts it."""
    onsets, step = np.unique(rows["onset"]), session.options.step
    if step is None:
        begin, end = decoder.recipe["window"]
        cues = recording.cues["onset"].to_numpy()
        cues = cues[(cues + begin >= 0) & (cues + end <= recording.seconds)]
        near = np.searchsorted(onsets, cues + 1e-3) - np.searchsorted(onsets, cues - 1e-3)
        skipped = cues[near == 0]
    else:
        last = recording.seconds - session.stream.window
        edges = np.r_[-step, onsets, last + step / 2]
        holes = np.flatnonzero(np.diff(edges) > 1.5 * step)
        skipped = np.concatenate(
            [[], *(np.arange(edges[i] + step, edges[i + 1] - step / 2, step) for i in holes)]
        )
    frames = [rows]
    for name, target in decoder.targets.items() if len(skipped) else ():
        empty = pd.DataFrame({"onset": skipped.round(6), "target": name, "quality": "bad_signal"})
        if not isinstance(target, Value):
            empty[target.answer_columns] = target.guess()
        if "command" in rows:
            empty["command"] = NONE
        frames.append(empty)
    return pd.concat(frames).sort_values(["target", "onset"], kind="stable", ignore_index=True)

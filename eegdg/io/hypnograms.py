"""Hypnograms that have a line for each epoch, and no onsets in seconds."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError
from eegdg.io.read_errors import damaged
from eegdg.io.table import column_key, find_separator, split
from eegdg.recording.recording import Recording, make_cues
from eegdg.runtime.files import decode

#: The keys of columns that hold stages of sleep.
STAGE_COLUMN = re.compile(r".*(stage|hypno).*")
_EPOCH_COLUMN = re.compile(r"epoch(no|nr|number|index|id)?")
_TIME_COLUMN = re.compile(r".*(onset|start|begin|time|clock).*")
_CLOCK = re.compile(r".*[0-9]:[0-9]{2}:[0-9]{2}.*")
#: Seconds for which a line may stand. Sleep is scored in 30, and once was in 20.
_EPOCHS = (30, 20, 5)
#: Numbered epochs say where they start, so they may end this share of the recording early or late.
_SLACK = 0.1
_MOST_STAGES = 10
_TITLE_LINES = 50


def read_hypnogram(path: Path, recording: Recording) -> pd.DataFrame | None:
    """Return a cue for each epoch, or None if the file is another kind of table."""
    with damaged(path), path.open("rb") as file:
        lines = decode(file.read(1 << 20)).strip().splitlines()
    if not any(line.strip() for line in lines[1::2]):  # every line ends twice
        lines = lines[::2]
    numbers, stages = _under_header(lines) or _by_position(lines)
    if not 0 < len(set(stages)) <= _MOST_STAGES or not all(number.isdecimal() for number in numbers):
        return None
    epochs = np.array(list(map(int, numbers)) or range(len(stages)))
    if epochs[0] > 1 or (np.diff(epochs) < 1).any():
        return None
    epochs -= epochs[0]
    seconds = _epoch_length(path, epochs[-1] + 1, recording, _SLACK if numbers else 0)
    return make_cues(list(map(_plain, stages)), seconds * epochs, seconds).query("event != ''")


def _under_header(lines: list[str]) -> tuple[list[str], list[str]] | None:
    """Return the epochs' numbers, if any, and their stages, where a header names the column of stages.

    The rows are epochs if they have numbers or times of day. A table with onsets in seconds gives None.
    """
    separator = find_separator(lines[:_TITLE_LINES], ",;\t", lambda title: _columns([title], STAGE_COLUMN))
    rows = [cells for line in lines if any(cells := split(line, separator))]
    for at, header in enumerate(rows[:_TITLE_LINES]):
        of_stages = _columns(header, STAGE_COLUMN)
        of_epochs, of_times = _columns(header, _EPOCH_COLUMN), _columns(header, _TIME_COLUMN)
        if len(of_stages) != 1 or not (of_epochs or of_times):
            continue
        body = rows[at + 1 :]
        for column in of_times:
            if not all(map(_CLOCK.fullmatch, _cells(body, column))):
                return None
        return _cells(body, of_epochs[0]) if of_epochs else [], _cells(body, of_stages[0])
    return None


def _columns(header: list[str], key: re.Pattern[str]) -> list[int]:
    """Return the positions of the columns whose names match `key`."""
    return [at for at, title in enumerate(header) if key.fullmatch(column_key(title))]


def _cells(rows: list[list[str]], column: int) -> list[str]:
    """Return a column's cells. A row that ends before it has an empty one."""
    return ["".join(row[column : column + 1]) for row in rows]


def _by_position(lines: list[str]) -> tuple[list[str], list[str]]:
    """Return the same for lines that hold a stage, with or without the epoch's number before it."""
    rows = [re.split(r"[,;\t]", line.replace('"', "").rstrip(",; \t")) for line in lines]
    while rows and rows[-1] == [""]:
        rows.pop()
    stages = [row[-1].strip() for row in rows]
    if not rows or max(map(len, rows)) > 2:
        return [], []
    if len(stages[0]) > 3 and stages[0] not in stages[1:] and stages[0].casefold() != "wake":  # a header
        if len(rows[0]) == 2 and not re.match(r"(?i)\s*(epoch|$)", rows[0][0]):
            return [], []
        rows, stages = rows[1:], stages[1:]
    numbers = [row[0].strip() for row in rows if len(row) == 2]
    # With no header to say so, only numbers that count up by one are those of epochs.
    counting = numbers in ([], *([str(first + i) for i in range(len(rows))] for first in (0, 1)))
    return (numbers, stages) if counting else ([], [])


def _plain(stage: str) -> str:
    """Write a stage such as `2.000e+00`, as NumPy and MATLAB save it, as `2`."""
    with suppress(ValueError):
        if "." in stage:
            return f"{float(stage):g}"
    return stage


def _epoch_length(path: Path, count: int, recording: Recording, slack: float) -> int:
    """Return the seconds for which each line must stand, if the hypnogram is to fill the recording."""
    for seconds in _EPOCHS:
        if abs(count - recording.seconds / seconds) < max(2, slack * count):
            return seconds
    raise UserError(
        f"{path} lists {count} events with no onsets. As sleep stages of {_EPOCHS[0]} s, they do not "
        f"fit {recording.name}, which lasts {recording.seconds:g} s. Add a column onset, in seconds."
    )

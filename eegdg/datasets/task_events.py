"""Ask a task which events are trials, where `data.events` is not given."""

from collections.abc import Sequence

import pandas as pd

from eegdg.core.task import Task
from eegdg.core.trials import natural_sorted


def task_events(task: Task, cues: Sequence[pd.DataFrame]) -> dict[str, str] | None:
    """Return the class of each event, from the cues of some recordings; or None where that is not plain."""
    classes = task.events(_counts(cues))
    return dict(classes) if classes else None


def _counts(cues: Sequence[pd.DataFrame]) -> dict[str, float]:
    """Count each event per recording. Of a name and a code that always come together, keep the name."""
    moments: dict[str, list[tuple[int, float]]] = {}
    for number, table in enumerate(cues):
        for event, onset in zip(table["event"], table["onset"].round(3), strict=True):
            moments.setdefault(event, []).append((number, onset))
    named = {tuple(own) for event, own in moments.items() if not event.isdigit()}
    counts = {}
    for event in natural_sorted(moments):
        repeats_a_name = event.isdigit() and tuple(moments[event]) in named
        if event and not repeats_a_name:
            counts[event] = len(moments[event]) / len(cues)
    return counts

"""`sweep.json`: marks a folder as a sweep's, and fixes its choices before any test trial is scored."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from eegdg.core.errors import UserError
from eegdg.core.files import write_json
from eegdg.experiment.resume import IDENTITY
from eegdg.sweep.candidates import Candidate

NAME, FORMAT = "sweep.json", 1
_OURS = (
    *("config.yaml", "results.json", "predictions.csv", "report.html", "folds", "final", "decoder"),
    *("candidates", "sweep.html", "sweep.csv", "curves"),
)


@dataclass(frozen=True, kw_only=True)
class Record:
    """choices: the candidate id of each fold; empty until all candidates have trained.

    skipped: the jobs that had failed by then, as `<candidate id>/<job>`.
    test_curves: whether every candidate has been scored on the test trials since, for the curves.
    """

    metric: str
    candidates: dict[str, str]
    choices: dict[str, str]
    skipped: list[str]
    test_curves: bool = False
    format: int = FORMAT

    def write(self, folder: Path) -> None:
        write_json(folder / NAME, asdict(self))


def resume(folder: Path, candidates: Sequence[Candidate], metric: str) -> Record:
    """The record to go on from. A sweep may change until it has chosen, and not after it has seen a score."""
    fresh = Record(metric=metric, candidates={c.id: str(c) for c in candidates}, choices={}, skipped=[])
    stored = _read(folder)
    if stored is None or not stored.choices:
        return fresh
    if stored.metric != metric:
        change = f"it chose by {stored.metric}, not by {metric}"
    elif stored.candidates.keys() == fresh.candidates.keys():
        return stored
    elif new := [each for each in fresh.candidates.values() if each not in stored.candidates.values()]:
        change = f"it had no candidate {new[0]}"
    elif gone := [each for each in stored.candidates.values() if each not in fresh.candidates.values()]:
        change = f"it also had the candidate {gone[0]}"
    else:
        change = f"its candidates had other fixed settings, which are in {folder / 'config.yaml'}"
    raise UserError(
        f"{folder} holds another sweep, which has chosen and scored the test set: {change}. "
        "Choose another --out, or delete that folder."
    )


def _read(folder: Path) -> Record | None:
    if not (folder / NAME).is_file():
        if (folder / IDENTITY).exists():
            raise UserError(f"{folder} holds a run of `eegdg fit`, not a sweep. Choose another --out.")
        if taken := [name for name in _OURS if (folder / name).exists()]:
            raise UserError(
                f"{folder} is not a sweep's folder, and its {taken[0]} would be lost. Choose another --out."
            )
        return None
    try:
        stored = json.loads((folder / NAME).read_text(encoding="utf-8"))
        if stored["format"] <= FORMAT:
            return Record(**stored)
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise UserError(f"{folder / NAME} is not a sweep's record ({error}). Choose another --out.") from None
    raise UserError(
        f"{folder} is a sweep of format {stored['format']}, newer than this eegdg. Upgrade eegdg."
    )

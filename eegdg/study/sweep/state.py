"""`sweep.json`: marks a folder as a sweep's, and fixes its choices before any test trial is scored."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from pydantic import TypeAdapter

from eegdg.core.errors import UserError
from eegdg.results.run_folder import SWEEP
from eegdg.run.pinning import pinned
from eegdg.run.resume import IDENTITY, changes_since, deciding, read_identity
from eegdg.runtime.files import write_json
from eegdg.study.sweep.candidates import Candidate
from eegdg.study.sweep.comparable import CANDIDATES

FORMAT = 1
_OURS = (
    *("config.yaml", "results.json", "predictions.csv", "report.html", "folds", "final", "decoder"),
    *("candidates", "sweep.html", "sweep.csv", "curves", "averages.json"),
)


@dataclass(frozen=True, kw_only=True)
class SweepState:
    """The content of `sweep.json`.

    candidates: the settings of each candidate, by its id.
    choices: the candidate id of each fold; empty until all have trained, and with no validation trials.
    skipped: the jobs that had failed by then, as `<candidate id>/<job>`.
    test_curves: whether every candidate has been scored on the test trials, for the curves.
    seeds: those whose validation scores made the choices. The first releases stored none.
    """

    metric: str
    candidates: dict[str, str]
    choices: dict[str, str]
    skipped: list[str]
    test_curves: bool = False
    seeds: tuple[int, ...] = ()
    format: int = FORMAT

    def write(self, folder: Path) -> None:
        write_json(folder / SWEEP, asdict(self))


def with_stored_ids(folder: Path, candidates: Sequence[Candidate]) -> list[Candidate]:
    """Give each candidate the id under which `folder` holds it.

    An id follows from a config as it is written, and a stored config also writes out the defaults.
    """
    stored = _read(folder)
    ids = {settings: id_ for id_, settings in stored.candidates.items()} if stored else {}
    found = []
    for candidate in candidates:
        id_ = ids.get(str(candidate), candidate.id)
        is_held = id_ != candidate.id and not _differences(folder / CANDIDATES / id_, candidate)
        found.append(replace(candidate, stored_id=id_) if is_held else candidate)
    return found


def _differences(folder: Path, candidate: Candidate) -> list[str]:
    """Return how a candidate's config differs from that of the candidate in `folder`."""
    identity = read_identity(folder)
    if identity is None:
        return ["the stored candidate's config is missing"]
    stored = pinned(identity["config"], like=candidate.plan.config)
    return changes_since(deciding(stored), deciding(candidate.plan.pinned))


def resume_state(folder: Path, candidates: Sequence[Candidate], metric: str) -> SweepState:
    """Return the state to go on from. A sweep may change until it has chosen and seen a test score."""
    fresh = SweepState(metric=metric, candidates={c.id: str(c) for c in candidates}, choices={}, skipped=[])
    stored = _read(folder)
    if stored is None or not stored.choices:
        return replace(fresh, test_curves=bool(stored and stored.test_curves))
    new = [settings for settings in fresh.candidates.values() if settings not in stored.candidates.values()]
    gone = [settings for settings in stored.candidates.values() if settings not in fresh.candidates.values()]
    if metric not in ("auto", stored.metric):
        change = f"it chose by {stored.metric}, not by {metric}"
    elif stored.candidates.keys() == fresh.candidates.keys():
        return stored
    elif new:
        change = f"it had no candidate {new[0]}"
    elif gone:
        change = f"it also had the candidate {gone[0]}"
    else:
        change = (
            "its candidates had other fixed settings. To continue it, keep --over and give "
            f"--config {folder / 'config.yaml'} for all else"
        )
    raise UserError(
        f"{folder} holds another sweep, which has chosen and scored the test set: {change}. "
        "Choose another --out, or delete that folder."
    )


def _read(folder: Path) -> SweepState | None:
    """Return the stored state, or None for a new sweep. Refuse a folder that holds anything else."""
    if not (folder / SWEEP).is_file():
        if (folder / IDENTITY).exists():
            raise UserError(f"{folder} holds a run of `eegdg fit`, not a sweep. Choose another --out.")
        taken = [name for name in _OURS if (folder / name).exists()]
        if taken:
            raise UserError(
                f"{folder} is not a sweep's folder, and its {taken[0]} would be lost. Choose another --out."
            )
        return None
    try:
        stored = json.loads((folder / SWEEP).read_text(encoding="utf-8"))
        if stored["format"] <= FORMAT:
            state = TypeAdapter(SweepState).validate_python(stored)
            named = {*state.choices.values(), *(job.partition("/")[0] for job in state.skipped)}
            strange = named - state.candidates.keys()
            if strange:
                raise ValueError(f"it has no candidate {strange.pop()}")
            return state
    except (OSError, ValueError, LookupError, TypeError) as error:
        cause = str(error).partition("\n")[0]
        raise UserError(
            f"{folder / SWEEP} is not a sweep's record ({cause}). Choose another --out."
        ) from None
    raise UserError(
        f"{folder} is a sweep of format {stored['format']}, newer than this eegdg. Upgrade eegdg."
    )

"""One subject's recordings to one subject's trials: the unit that is prepared and cached."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from eegdg.core.arrays import large_arrays
from eegdg.core.arrays.large_arrays import by_trial, pieces
from eegdg.core.arrays.lazy_array import LazyArray, stacked
from eegdg.core.arrays.signatures import signature, signature_of_trials
from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, collected, warn
from eegdg.core.task import Task
from eegdg.preprocessing.corrections import corrected
from eegdg.preprocessing.epoching import cut
from eegdg.preprocessing.overlap import overlaps
from eegdg.preprocessing.reference import with_settled_reference
from eegdg.preprocessing.study.agreement import agree, recipe_as_stored
from eegdg.preprocessing.study.covariates import background_of
from eegdg.preprocessing.study.duplicates import sketch
from eegdg.preprocessing.study.study_channels import without_lost_bads
from eegdg.preprocessing.study.survey import Survey, survey
from eegdg.preprocessing.tiling import is_tiled, tiles
from eegdg.preprocessing.trial_span import warn_of_lengths
from eegdg.recording.events import counted, labelled_cues
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording

#: Recordings, each with the cues that are its trials.
Cued = list[tuple[Recording, pd.DataFrame]]


@dataclass(frozen=True, eq=False)
class Prepared:
    """One subject's trials.

    table: `session`, `run`, `trial`, `window`, `onset`, `label` (a class name), the carried columns,
        `overlaps`, `source` (the recording's name) and `sketch` (for finding duplicates).
    recipe: the one asked for, with nothing left open but a reference of `auto`, which follows the channels.
    digest: of the stored signal and the recipe, so it does not depend on a machine's rounding.
    signatures: of the recordings as they were stored, by `signature_key`.
    person: a name for the subject that holds beyond this study, if there is one.
    surveys: what each recording of signal holds.
    background: each recording's row of `Trials.background`.
    notices: those that were raised while it was prepared, if it comes from the cache, to be raised again.
    """

    x: np.ndarray | LazyArray
    table: pd.DataFrame
    recipe: Recipe
    lookahead: bool
    digest: str
    signatures: Mapping[str, str] = field(default_factory=dict)
    person: str = ""
    surveys: Sequence[Survey] = ()
    background: Sequence[Mapping[str, str]] = ()
    notices: tuple[Notice, ...] = ()


def prepare(
    subject: str, recordings: Iterable[Recording], recipe: Recipe, sign: bool = True, task: Task | None = None
) -> Prepared:
    """Cut one subject's recordings into trials of one shape.

    sign: whether to take the signature of each recording.
    task: it may drop, shorten or split the events of continuous recordings.
    """
    # Where no trial is left, the notices on the way say why.
    with collected() as notices:
        stored = list(recordings)
        recordings = [corrected(recording, recipe) for recording in stored]
        cued = [(recording, _cues_of(recording, recipe, task)) for recording in recordings]
        cued = _with_trials(subject, cued, recipe, list(notices))
        prepared = _cut_all(subject, cued, recipe)
    if not len(prepared.table):
        raise UserError(f"Subject {subject} has no trial left. {' '.join(list(notices)[-3:])}")
    for notice in notices:
        warn(notice)
    signed = stored if sign else []
    signatures = {signature_key(one.session, one.run, one.name): signature_of(one) for one in signed}
    background = [background_of(recording) for recording, _ in cued]
    return replace(prepared, signatures=signatures, background=background)


def _with_trials(subject: str, cued: Cued, recipe: Recipe, reasons: Sequence[str]) -> Cued:
    """Leave out the recordings that have no trial, and refuse a subject who has none at all."""
    empty = [recording for recording, cues in cued if not len(cues)]
    if not empty:
        return cued
    wanted = f"of {listed(recipe.events or recipe.classes or ())}"
    if recipe.target and not recipe.chooses_events:
        wanted = f"with a value of {recipe.target}"
    names = listed((recording.name for recording in empty), 4)
    found = counted(event for recording in empty for event in recording.cues["event"])
    problem = f"Subject {subject} has no trial {wanted} in {names}. Events found: {found}."
    if len(empty) == len(cued):
        fix = "Correct data.events or data.subjects."
        if empty[0].continuous:
            fix += " If the events are codes on a channel, name it: --data.layout.trigger=NAME."
        raise UserError(" ".join([problem, *reasons[:2], fix]))
    warn(Notice("no_trials", problem))
    return [(recording, cues) for recording, cues in cued if len(cues)]


def _cut_all(subject: str, cued: Cued, recipe: Recipe) -> Prepared:
    as_stored = {recording.name: recipe_as_stored(recipe, recording, cues) for recording, cues in cued}
    settled = agree(as_stored, quiet=bool(recipe.clip))
    surveys = [survey(recording, cues, recipe) for recording, cues in cued if recording.sfreq]
    if surveys and not recipe.channels and recipe.interpolate == "auto":
        # These channels hold only until the whole study is known. It may do without the bad ones, or refuse.
        usable = without_lost_bads(settled.channels or (), surveys)
        settled = replace(settled, channels=tuple(usable) or settled.channels)
    applied = with_settled_reference(settled)

    digest = hashlib.sha256(_for_digest(applied).encode())
    parts, tables, lookahead = [], [], False
    before: Counter[tuple[str, str]] = Counter()
    for recording, cues in cued:
        who = f"Subject {subject} ({recording.name})"
        warn_of_lengths(recipe, recording, cues, who)
        result = cut(recording, cues, applied, who)
        table = result.table.assign(session=recording.session, run=recording.run, source=recording.name)
        # A run may be stored as several files, one per trial.
        table["trial"] += before[recording.session, recording.run]
        n_cues = int((cues["window"] == 0).sum()) if "window" in cues else len(cues)
        before[recording.session, recording.run] += max(n_cues, result.table["trial"].nunique())
        table["overlaps"] = overlaps(table, recording, settled)
        for part in _in_order(recording.signal):
            digest.update(np.ascontiguousarray(part, np.float32).data)
        digest.update(f"{recording.channels}{recording.sfreq}{recording.tmin}{result.marks}".encode())
        parts.append(result.x)
        tables.append(table.assign(sketch=by_trial(result.x, sketch)).drop(columns=["event", "duration"]))
        lookahead |= result.lookahead or recording.lookahead
    table = pd.concat(tables, ignore_index=True)
    return Prepared(stacked(parts), table, settled, lookahead, digest.hexdigest(), surveys=surveys)


def _cues_of(recording: Recording, recipe: Recipe, task: Task | None) -> pd.DataFrame:
    cues = labelled_cues(recording, recipe)
    if is_tiled(recording, recipe):
        cues = tiles(cues, recording, recipe)
    if task is None or not recording.continuous or not len(cues):
        return cues
    chosen = task.cues(cues.reset_index(drop=True))
    if not isinstance(chosen, pd.DataFrame) or not set(cues) <= set(chosen):
        raise UserError(
            f"`cues` of {type(task).__name__} must return a table with the columns {listed(cues)}."
        )
    return chosen.sort_values("onset", kind="stable", ignore_index=True)


def _for_digest(recipe: Recipe) -> str:
    """The recipe without the rules that change nothing on clean recordings, whose stored runs must resume."""
    plain = replace(recipe, revision=1, covariates=())
    if recipe.interpolate == "auto":
        plain = replace(plain, interpolate=False)
    if recipe.reject_annotations == "auto":
        plain = replace(plain, reject_annotations=False)
    return json.dumps(plain.to_json(), sort_keys=True)


def signature_key(session: str, run: str, source: str) -> str:
    return f"{session}/{run}/{source}"


def signature_of(recording: Recording) -> str:
    """Return the signature by which a recording is known again, in any format and unit."""
    if recording.sfreq is None:
        return signature_of_trials(recording.signal)
    rows = [row for row, name in enumerate(recording.channels) if name not in recording.not_eeg]
    return signature(part for row in rows for part in _in_order(recording.signal[..., row, :]))


def _in_order(signal: np.ndarray) -> Iterator[np.ndarray]:
    """Pieces that follow each other as its values do."""
    if signal.ndim > 1 and signal[:1].size > large_arrays.PIECE:
        for row in signal:
            yield from _in_order(row)
    else:
        yield from (signal[rows] for rows in pieces(len(signal), signal[:1].size, signal))

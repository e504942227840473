"""One subject's recordings to one subject's trials: the unit that is prepared and cached."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from eegdg.core.arrays import large_arrays
from eegdg.core.arrays.large_arrays import by_trial, pieces
from eegdg.core.arrays.signatures import signature, signature_of_trials
from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, as_notice
from eegdg.core.task import Task
from eegdg.core.trials import Stack
from eegdg.preprocessing.corrections import corrected
from eegdg.preprocessing.epoching import cut
from eegdg.preprocessing.overlap import overlaps
from eegdg.preprocessing.reference import with_settled_reference
from eegdg.preprocessing.study.agreement import agree, recipe_as_stored
from eegdg.preprocessing.study.duplicates import sketch
from eegdg.preprocessing.study.study_channels import without_lost_bads
from eegdg.preprocessing.study.survey import Survey, survey
from eegdg.preprocessing.window import length_warnings
from eegdg.recording.events import counted, labelled_cues
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording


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
    """

    x: np.ndarray | Stack
    table: pd.DataFrame
    recipe: Recipe
    lookahead: bool
    warnings: tuple[Notice, ...]
    digest: str
    signatures: Mapping[str, str] = field(default_factory=dict)
    person: str = ""
    surveys: Sequence[Survey] = ()


def prepare(
    subject: str, recordings: Sequence[Recording], recipe: Recipe, sign: bool = True, task: Task | None = None
) -> Prepared:
    """Cut one subject's recordings into trials of one shape.

    sign: whether to take the signature of each recording.
    task: it may drop, shorten or split the events of continuous recordings.
    """
    signatures = {
        signature_key(one.session, one.run, one.name): _signature(one) for one in recordings if sign
    }
    recordings = [corrected(recording, recipe) for recording in recordings]
    cued = [(recording, _cues_of(recording, recipe, task)) for recording in recordings]
    warnings = [as_notice(text) for recording in recordings for text in recording.warnings]
    if empty := [recording for recording, cues in cued if not len(cues)]:
        names = listed((recording.name for recording in empty), 4)
        found = counted(event for recording in empty for event in recording.cues["event"])
        wanted = f"of {listed(recipe.events or recipe.classes or ())}"
        if recipe.target and not recipe.chooses_events:
            wanted = f"with a value of {recipe.target}"
        problem = f"Subject {subject} has no trial {wanted} in {names}"
        if len(empty) == len(cued):
            fix = "Correct data.events or data.subjects."
            if empty[0].continuous:
                fix += " If the events are codes on a channel, name it: --data.layout.trigger=NAME."
            raise UserError(f"{problem}. Events found: {found}. {' '.join([*warnings[:2], fix])}")
        warnings.append(Notice("no_trials", f"{problem}. Events found: {found}."))
    cued = [(recording, cues) for recording, cues in cued if len(cues)]
    settled, given_up = agree(
        {item.name: recipe_as_stored(recipe, item, cues) for item, cues in cued}, quiet=bool(recipe.clip)
    )
    warnings += given_up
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
        warnings += length_warnings(recipe, recording, cues, who)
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
        warnings += result.warnings
        lookahead |= result.lookahead or recording.lookahead
    table = pd.concat(tables, ignore_index=True)
    if not len(table):
        raise UserError(f"Subject {subject} has no trial left. {' '.join(warnings[-3:])}")
    return Prepared(
        Stack(parts),
        table,
        settled,
        lookahead,
        tuple(warnings),
        digest.hexdigest(),
        signatures,
        surveys=surveys,
    )


def _cues_of(recording: Recording, recipe: Recipe, task: Task | None) -> pd.DataFrame:
    cues = labelled_cues(recording, recipe)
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
    plain = replace(recipe, revision=1)
    if recipe.interpolate == "auto":
        plain = replace(plain, interpolate=False)
    if recipe.reject_annotations == "auto":
        plain = replace(plain, reject_annotations=False)
    return json.dumps(plain.to_json(), sort_keys=True)


def signature_key(session: str, run: str, source: str) -> str:
    return f"{session}/{run}/{source}"


def _signature(recording: Recording) -> str:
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

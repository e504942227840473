"""The one path from trials to answers and rows, for test folds, files and streams alike."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from eegdg.core.arrays import large_arrays
from eegdg.core.arrays.lazy_tensor import select_rows
from eegdg.core.errors import UserError
from eegdg.core.needs import highest_access
from eegdg.core.preprocessor import Aligner
from eegdg.core.targets.target import Target
from eegdg.core.targets.value import Value
from eegdg.core.trials import IDENTITY, Trials, group_codes, rows_by_group
from eegdg.decoder.abstaining import guess, with_quality
from eegdg.decoder.adapters import adapter_access
from eegdg.decoder.cleaning import cleaned_for
from eegdg.decoder.neighbours import places_of
from eegdg.decoder.pipeline import CHUNK, Preprocessed
from eegdg.decoder.privacy import recognised
from eegdg.decoder.references import Group, estimates_from, group_of, look_up
from eegdg.decoder.voters import Voters, device_of
from eegdg.preprocessing.cleaning.cleaned_trials import is_usable, quality_of

if TYPE_CHECKING:
    from eegdg.decoder.decoder import Decoder


def signals(trials: Trials, rows: np.ndarray) -> Tensor:
    """Return a private copy of some trials."""
    return torch.from_numpy(np.ascontiguousarray(trials.x[rows], dtype=np.float32))


def answers(
    decoder: Decoder, trials: Trials, rows: np.ndarray, *, in_pieces: bool = False, abstains: bool = True
) -> np.ndarray:
    """Return each row's class probabilities or value. They are NaN for trials that only fit a reference.

    in_pieces: whether a subject whose trials are too many to hold may be aligned on a sample of them.
    abstains: whether a trial that cleaning has found unusable gets a guess, and not the model's answer.
    """
    otherwise = guess(decoder.targets) if abstains else None
    return _usable_apart(decoder, trials, rows, in_pieces, lambda voters, x: voters(x), otherwise)


def features(decoder: Decoder, trials: Trials, rows: np.ndarray) -> np.ndarray:
    """Return what the models' heads are given, side by side as (row, feature). NaN is as in `answers`."""

    @torch.no_grad()
    def encode(voters: Voters, x: Tensor) -> Tensor:
        chunks = x.split(len(x) if decoder.access == "transductive" else CHUNK)
        each = []
        for model, _ in decoder.models:
            parts = [model(chunk.to(device_of(model))).features.flatten(1).cpu() for chunk in chunks]
            each.append(torch.cat(parts))
        return torch.cat(each, 1)

    return _usable_apart(decoder, trials, rows, True, encode, None).astype(np.float32)


def preprocess_next(decoder: Decoder, x: Tensor, run: Group, voters: Mapping[Group, Voters]) -> Tensor:
    """Preprocess the next trial of a run, (1, channel, time), with running or else stored references.

    voters: those of each group. A running reference lasts as long as its aligner's `per` says.
    """

    def reference_for(position: int, aligner: Aligner, trial: Tensor) -> Tensor:
        group = run[: IDENTITY.index(aligner.per) + 1]
        stored = look_up(decoder.references, position, group)
        aligning = voters[group].aligning
        if aligning is not None:
            return aligning.reference(aligner, trial, stored)
        assert stored is not None
        return stored

    return decoder.pipeline.as_one_recording(x, reference_for)


def columns_by_target(found: np.ndarray, targets: Mapping[str, Target]) -> Iterator[tuple[str, Any]]:
    """Yield each target's name, and the columns that show its answers. Every row of output is made here."""
    start = 0
    for name, target in targets.items():
        yield name, target.columns(found[:, start : start + target.width])
        start += target.width


def prediction_table(table: pd.DataFrame, found: np.ndarray, targets: Mapping[str, Target]) -> pd.DataFrame:
    """Return a row for each trial that has an answer and each target, as in `predictions.csv`."""
    scored = ~np.isnan(found).any(axis=1)
    table, frames = table[scored], []
    for name, columns in columns_by_target(found[scored], targets):
        frame = table[list(IDENTITY)].reset_index(drop=True)
        frame["target"] = name
        frame["label"] = targets[name].label_column(table[f"y_{name}"].to_numpy())
        frames.append(frame.join(pd.DataFrame(with_quality(columns, quality_of(table)))))
    return pd.concat(frames, ignore_index=True)


def scored_table(decoder: Decoder, trials: Trials, rows: np.ndarray) -> pd.DataFrame:
    """Return the predictions for a fold's test trials. Beside a value stands the guess to compare it with."""
    trials = cleaned_for(decoder, trials, rows)
    frame = prediction_table(trials.table.iloc[rows], answers(decoder, trials, rows), decoder.targets)
    for target in decoder.targets.values():
        if isinstance(target, Value):
            frame["training_mean"] = target.mean
    return frame


def _usable_apart(
    decoder: Decoder,
    trials: Trials,
    rows: np.ndarray,
    in_pieces: bool,
    answer: Callable[[Voters, Tensor], Tensor],
    otherwise: np.ndarray | None,
) -> np.ndarray:
    """Answer the usable rows among themselves, so that no other reaches their alignment or adapters.

    otherwise: what the others get. With None, they are answered as one of all the rows.
    """
    usable = is_usable(quality_of(trials.table)[rows])
    if otherwise is None or usable.all():
        found = _by_session(decoder, trials, rows, in_pieces, answer)
    else:
        found = np.tile(otherwise, (len(rows), 1))
    if usable.any() and not usable.all():
        places, given = _with_stand_ins(decoder, trials, rows, usable)
        answered = _by_session(decoder, trials, given, in_pieces, answer)
        found[usable] = answered[usable[places]]
    return found


def _with_stand_ins(
    decoder: Decoder, trials: Trials, rows: np.ndarray, usable: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return some places in `rows`, and the usable row that is scored for each.

    Rounding depends on the size of a batch. So where no later trial may change an answer, a copy of the
    subject's last usable trial fills in for an unusable one, at the end if trials read earlier ones.
    """
    access = highest_access(decoder.access_levels(lambda per: not decoder.lacks_references).values())
    given = np.where(usable, rows, -1)
    if access != "transductive" and decoder.pipeline.neighbours is None:
        for own in rows_by_group(group_codes(trials.table.iloc[rows], "subject")):
            given[own[~usable[own]]] = given[own].max()
    places = np.flatnonzero(given >= 0)
    if access != "none":
        places = places[np.argsort(~usable[places], kind="stable")]
    return places, given[places]


def _by_session(
    decoder: Decoder,
    trials: Trials,
    rows: np.ndarray,
    in_pieces: bool,
    answer: Callable[[Voters, Tensor], Tensor],
) -> np.ndarray:
    """Apply `answer` to each session's preprocessed trials. Adapters start afresh with each session."""
    decoder = replace(decoder, references=recognised(decoder.references, trials.table.iloc[rows]))
    found: list[tuple[np.ndarray, np.ndarray]] = []
    for own in rows_by_group(group_codes(trials.table.iloc[rows], "subject")):
        voters: defaultdict[Group, Voters] = defaultdict(decoder.voters)
        aligned, pieces = _in_pieces(decoder, trials, rows[own]) if in_pieces else (decoder, [slice(None)])
        for piece in pieces:
            places = own[piece]
            table = trials.table.iloc[rows[places]]
            prepared = _preprocess_piece(aligned, trials, rows[own], piece, voters)
            for session in rows_by_group(group_codes(table, "session")):
                scored = session[prepared.scored[session]]
                if len(scored):
                    x = select_rows(prepared.x, scored)
                    values = answer(voters[group_of(table, scored[0], "session")], x).numpy()
                    _check_finite(values, table["subject"].iat[0])
                    found.append((places[scored], values))
    width = found[0][1].shape[1] if found else decoder.pipeline.shapes[0].n_classes
    in_order = np.full((len(rows), width), np.nan)
    for places, values in found:
        in_order[places] = values
    return in_order


def _preprocess_piece(
    decoder: Decoder, trials: Trials, rows: np.ndarray, piece: slice, voters: Mapping[Group, Voters]
) -> Preprocessed:
    """Preprocess `rows[piece]`. Their neighbours may be any of `rows`."""
    neighbours = decoder.pipeline.neighbours
    if neighbours is None:
        return _preprocess(decoder, trials, rows[piece], voters)
    needed = np.unique(neighbours.rows_around(places_of(trials.table.iloc[rows]))[piece])
    prepared = _preprocess(decoder, trials, rows[needed], voters)
    own = np.searchsorted(needed, np.arange(len(rows))[piece])
    return replace(prepared, x=select_rows(prepared.x, own), scored=prepared.scored[own])


def _preprocess(
    decoder: Decoder, trials: Trials, rows: np.ndarray, voters: Mapping[Group, Voters]
) -> Preprocessed:
    x, table = signals(trials, rows), trials.table.iloc[rows]
    if not decoder.keeps_references:
        return decoder.pipeline(x, table, decoder.references, estimates=estimates_from(trials))
    runs = table[list(IDENTITY[:4])].itertuples(index=False, name=None)
    each = [preprocess_next(decoder, trial, run, voters) for trial, run in zip(x.split(1), runs, strict=True)]
    x, neighbours = torch.cat(each), decoder.pipeline.neighbours
    if neighbours is not None:
        x = neighbours.joined(x, places_of(table))
    return Preprocessed(x, np.ones(len(x), bool), {})


def _in_pieces(decoder: Decoder, trials: Trials, rows: np.ndarray) -> tuple[Decoder, list[slice]]:
    """Cut one subject's rows into pieces, if they are too many to hold.

    The decoder that is returned then has references from trials that are spread evenly over each run.
    """
    size, aligners = math.prod(trials.x.shape[1:]), decoder.pipeline.aligners().values()
    stride = math.ceil(4 * size * len(rows) / large_arrays.LARGE)
    estimates = bool(aligners) and not decoder.keeps_references
    counts_trials = estimates and any(aligner.reference != "all" for aligner in aligners)
    if stride <= 1 or counts_trials or "transductive" in (decoder.access, *adapter_access(decoder).values()):
        return decoder, [slice(None)]
    if decoder.keeps_references and decoder.pipeline.neighbours:  # a running reference sees each trial once
        return decoder, [slice(None)]
    if estimates:
        runs = rows_by_group(group_codes(trials.table.iloc[rows], "run"))
        sample = rows[np.sort(np.concatenate([run[::stride] for run in runs]))]
        decoder = replace(decoder, references=_preprocess(decoder, trials, sample, {}).references)
    return decoder, list(large_arrays.pieces(len(rows), size // 2))


def _check_finite(values: np.ndarray, subject: str) -> None:
    if not np.isfinite(values).all():
        raise UserError(
            f"The decoder's output for subject {subject} is not finite. "
            "Check the recording's unit and amplitude with `eegdg inspect`."
        )

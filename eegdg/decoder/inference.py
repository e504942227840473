"""The one path from trials to predictions, for test folds and for users alike."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from eegdg.core.arrays import large_arrays
from eegdg.core.errors import UserError
from eegdg.core.preprocessor import Aligner
from eegdg.core.targets.target import Target
from eegdg.core.trials import IDENTITY, Trials, group_codes, rows_by_group
from eegdg.decoder.pipeline import CHUNK
from eegdg.decoder.privacy import recognised
from eegdg.decoder.references import Group, References, group_of, look_up
from eegdg.decoder.trained import TrainedDecoder
from eegdg.decoder.voters import Scorer, device_of


def signals(trials: Trials, rows: np.ndarray) -> Tensor:
    """A private copy of some trials."""
    return torch.from_numpy(np.ascontiguousarray(trials.x[rows], dtype=np.float32))


class Scoring:
    """The adapters' state while trials are scored in order.

    Adapters start afresh with each session, but a running reference lasts as long as its aligner's `per`.
    """

    def __init__(self, trained: TrainedDecoder) -> None:
        self._trained = trained
        self.scorers: defaultdict[Group, Scorer] = defaultdict(trained.scorer)

    @torch.no_grad()
    def preprocess(self, x: Tensor, run: Group) -> Tensor:
        """The next trial, (1, channel, time), aligned by the running references or else by stored ones."""
        for position, step in enumerate(self._trained.pipeline.steps):
            if isinstance(step, Aligner):
                group = run[: IDENTITY.index(step.per) + 1]
                reference = look_up(self._trained.references, position, group)
                if (aligning := self.scorers[group].aligning) is not None:
                    reference = aligning.reference(step, x, reference)
                assert reference is not None
                x = step.align(x, reference)
            else:
                x = step(x)
        return x

    def preprocess_all(
        self, x: Tensor, table: pd.DataFrame, known: References, remember: bool
    ) -> tuple[Tensor, np.ndarray]:
        """The next trials, and which of them are to be scored."""
        if not self._trained.keeps_references:
            prepared = self._trained.pipeline(x, table, known, remember=remember)
            return prepared.x, prepared.scored
        runs: Any = table[list(IDENTITY[:4])].itertuples(index=False, name=None)
        x = torch.cat([self.preprocess(one, run) for one, run in zip(x.split(1), runs, strict=True)])
        return x, np.ones(len(x), bool)


def probabilities(
    trained: TrainedDecoder, trials: Trials, rows: np.ndarray, *, remember: bool = True
) -> np.ndarray:
    """(row, class) probabilities. They are NaN for trials that only fit an alignment reference.

    remember: whether these are a run's trials, whose references other folds may ask for. Others are
        taken in pieces where they are many.
    """
    return _by_session(trained, trials, rows, remember, lambda scorer, x: scorer(x))


def features(trained: TrainedDecoder, trials: Trials, rows: np.ndarray) -> np.ndarray:
    """(row, feature): what the models' heads are given, side by side. NaN as in `probabilities`."""

    @torch.no_grad()
    def encode(_: Scorer, x: Tensor) -> Tensor:
        chunks = x.split(len(x) if trained.access == "transductive" else CHUNK)
        each = [
            torch.cat([model(chunk.to(device_of(model))).features.flatten(1).cpu() for chunk in chunks])
            for model, _ in trained.models
        ]
        return torch.cat(each, 1)

    return _by_session(trained, trials, rows, False, encode).astype(np.float32)


def prediction_table(table: pd.DataFrame, p: np.ndarray, targets: Mapping[str, Target]) -> pd.DataFrame:
    """One row per scored trial and target, in the columns of `predictions.csv`."""
    scored = ~np.isnan(p).any(axis=1)
    table, frames, start = table[scored], [], 0
    for name, target in targets.items():
        frame = table[list(IDENTITY)].reset_index(drop=True)
        frame["target"] = name
        frame["label"] = target.label_column(table[f"y_{name}"].to_numpy())
        frames.append(frame.join(pd.DataFrame(target.columns(p[scored, start : start + target.width]))))
        start += target.width
    return pd.concat(frames, ignore_index=True)


def _pieces(trained: TrainedDecoder, trials: Trials, rows: np.ndarray) -> tuple[list[slice], References]:
    """How to cut a new subject's rows, if they are too many to hold; and the references for all of them.

    Those then come from trials that are spread evenly over each run.
    """
    size, aligners = math.prod(trials.x.shape[1:]), trained.pipeline.aligners().values()
    levels = [trained.access, *(trained.traits(spec).access for spec in trained.adapters)]
    counts_trials = any(aligner.reference != "all" for aligner in aligners) and not trained.keeps_references
    stride = math.ceil(4 * size * len(rows) / large_arrays.LARGE)
    if stride <= 1 or "transductive" in levels or counts_trials:
        return [slice(None)], trained.references
    known = trained.references
    if aligners and not trained.keeps_references:
        runs = rows_by_group(group_codes(trials.table.iloc[rows], "run"))
        some = rows[np.sort(np.concatenate([run[::stride] for run in runs]))]
        known = trained.pipeline(
            signals(trials, some), trials.table.iloc[some], known, remember=False
        ).references
    return list(large_arrays.pieces(len(rows), size // 2)), known


def _by_session(
    trained: TrainedDecoder,
    trials: Trials,
    rows: np.ndarray,
    remember: bool,
    answer: Callable[[Scorer, Tensor], Tensor],
) -> np.ndarray:
    """`answer` for each session's preprocessed trials, in the order of `rows`. One subject is in memory."""
    answers: list[tuple[np.ndarray, np.ndarray]] = []
    trained = replace(trained, references=recognised(trained.references, trials.table.iloc[rows]))
    for own in rows_by_group(group_codes(trials.table.iloc[rows], "subject")):
        scoring = Scoring(trained)
        parts, known = (
            _pieces(trained, trials, rows[own]) if not remember else ([slice(None)], trained.references)
        )
        for part in (own[each] for each in parts):
            table = trials.table.iloc[rows[part]]
            x, scored = scoring.preprocess_all(signals(trials, rows[part]), table, known, remember)
            for session in rows_by_group(group_codes(table, "session")):
                if len(at := session[scored[session]]):
                    values = answer(scoring.scorers[group_of(table, at[0], "session")], x[at]).numpy()
                    if not np.isfinite(values).all():
                        raise UserError(
                            f"The decoder's output for subject {table['subject'].iat[0]} is not finite. "
                            "Check the recording's unit and amplitude with `eegdg inspect`."
                        )
                    answers.append((part[at], values))
    width = answers[0][1].shape[1] if answers else trained.pipeline.shapes[0].n_classes
    out = np.full((len(rows), width), np.nan)
    for at, values in answers:
        out[at] = values
    return out

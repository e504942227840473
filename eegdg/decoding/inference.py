"""The one path from trials to predictions, for test folds and for users alike."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from eegdg.core.errors import UserError
from eegdg.core.trials import IDENTITY, Trials, group_codes, rows_by_group
from eegdg.decoding.references import References, group_of
from eegdg.decoding.scorer import Scorer
from eegdg.decoding.trained import TrainedDecoder


def signals(trials: Trials, rows: np.ndarray) -> Tensor:
    """A private copy of some trials."""
    return torch.from_numpy(np.ascontiguousarray(trials.x[rows], dtype=np.float32))


def scorer(parts: TrainedDecoder) -> Scorer:
    return Scorer([model for model, _ in parts.models], parts.adapters, parts.pipeline.shapes[-1])


def probabilities(
    parts: TrainedDecoder, trials: Trials, rows: np.ndarray, known: References | None = None
) -> np.ndarray:
    """(row, class) probabilities. They are NaN for trials that only fit an alignment reference."""
    references = {**parts.references, **(known or {})}
    out = np.full((len(rows), parts.pipeline.shapes[0].n_classes), np.nan)
    for at in rows_by_group(group_codes(trials.table.iloc[rows], "subject")):
        out[at] = _of_subject(parts, signals(trials, rows[at]), trials.table.iloc[rows[at]], references)
    return out


def prediction_table(
    table: pd.DataFrame, p: np.ndarray, targets: Mapping[str, tuple[str, ...]]
) -> pd.DataFrame:
    """One row per scored trial and target, in the columns of `predictions.csv`."""
    scored = ~np.isnan(p).any(axis=1)
    table, frames, start = table[scored], [], 0
    for target, classes in targets.items():
        mine, names = p[scored, start : start + len(classes)], np.array([*classes, None], object)
        start += len(classes)
        frame = table[list(IDENTITY)].reset_index(drop=True)
        frame["target"] = target
        frame["label"] = names[table[f"y_{target}"].to_numpy()] if f"y_{target}" in table else None
        frame["prediction"] = names[mine.argmax(axis=1)]
        frames.append(frame.join(pd.DataFrame(mine, columns=[f"p_{name}" for name in classes])))
    return pd.concat(frames, ignore_index=True)


def _of_subject(parts: TrainedDecoder, x: Tensor, table: pd.DataFrame, references: References) -> np.ndarray:
    out = np.full((len(x), parts.pipeline.shapes[0].n_classes), np.nan)
    sessions = [(rows, scorer(parts)) for rows in rows_by_group(group_codes(table, "session"))]
    running = sessions[0][1].aligning is not None
    prepared = None if running else parts.pipeline(x, table, references)
    for rows, score in sessions:
        if prepared is None:
            group = group_of(table, rows[0], "run")
            ready = torch.cat([score.preprocess(parts.pipeline, x[[row]], references, group) for row in rows])
        else:
            rows = rows[prepared.scored[rows]]
            ready = prepared.x[rows]
        if len(rows):
            out[rows] = score(ready).numpy()
        if not np.isfinite(out[rows]).all():
            raise UserError(
                f"The decoder's output for subject {table['subject'].iat[0]} is not finite. "
                "Check the recording's unit and amplitude with `eegdg inspect`."
            )
    return out

"""Predictions for recordings that a decoder has not seen."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError, listed
from eegdg.core.trials import IDENTITY, Trials, group_codes, rows_by_group
from eegdg.data.new_trials import NEW, new_trials, plain_recipe
from eegdg.data.prepare.voltage import PLAUSIBLE, amplitude
from eegdg.decoding.adapters import aligned_causally, keeps_references
from eegdg.decoding.inference import prediction_table, probabilities
from eegdg.decoding.references import group_of, look_up
from eegdg.decoding.trained import TrainedDecoder

Note = Callable[[str], None]
#: With fewer trials than this, a recording's own alignment reference is noisy.
STABLE_TRIALS = 20


def recipe_of(parts: TrainedDecoder, note: Note) -> Mapping[str, Any]:
    if parts.recipe.get("channels"):
        return parts.recipe
    shape = parts.pipeline.shapes[0]
    n_times = shape.size[1] if len(shape.size) > 1 else None
    recipe = plain_recipe(shape.channels, shape.sfreq, n_times, shape.targets)
    if n_times:
        recipe["window"] = parts.recipe.get("window") or recipe["window"]
        note(
            "The decoder was trained on ready-made trials and filters nothing. Prepare signals as those were."
        )
    return recipe


def read(parts: TrainedDecoder, recordings: Any, note: Note, **options: Any) -> Trials:
    """The trials that the decoder's recipe makes of `recordings`. `options` are those of `new_trials`."""
    if isinstance(recordings, np.ndarray):
        if given := [key for key, value in options.items() if value and key not in ("subject", "distinct")]:
            raise UserError(f"An array is taken as finished trials, so {listed(given)} cannot apply to it.")
        trials = array_trials(parts, recordings, options.get("subject", NEW))
        if recordings.ndim == 3 and not parts.recipe.get("moving_standardisation"):
            size = amplitude(recordings, trials.sfreq or recordings.shape[2])
            if size and not PLAUSIBLE[0] <= size <= PLAUSIBLE[1]:
                note(f"The array has an implausible amplitude for EEG, {size:.1g}. It must be in microvolts.")
        return trials
    trials = new_trials(recipe_of(parts, note), recordings, **options)
    for warning in trials.warnings:
        note(warning)
    return trials


def array_trials(parts: TrainedDecoder, x: Any, subject: Any) -> Trials:
    """Unlabelled trials that are already filtered and cut. `subject` is one id, or one per trial."""
    shape = parts.pipeline.shapes[0]
    if np.shape(x)[1:] != shape.size or np.asarray(x).dtype.kind not in "fiu":
        wanted = ", ".join(map(str, shape.size))
        raise UserError(
            f"The decoder takes an array of numbers shaped (trials, {wanted}), not {np.shape(x)}."
        )
    trials = Trials.from_arrays(x, "", channels=shape.channels or None, subject=subject, dataset=NEW)
    table = trials.table[list(IDENTITY)].assign(**{f"y_{target}": -1 for target in shape.targets})
    return replace(trials, table=table, sfreq=shape.sfreq, targets=shape.targets)


def new_probabilities(parts: TrainedDecoder, trials: Trials, step: float | None, note: Note) -> np.ndarray:
    """(trial, class). `step` is that of sliding windows, if they are."""
    parts = _with_references(parts, trials.table, note)
    if step is not None and parts.recipe.get("causal"):
        parts = aligned_causally(parts, note)  # as its stream does
    else:
        _check_counts(parts, trials, step, note)
    return probabilities(parts, trials, np.arange(len(trials)))


def predict(parts: TrainedDecoder, trials: Trials, step: float | None, note: Note) -> pd.DataFrame:
    """The columns of `predictions.csv` that apply."""
    p = new_probabilities(parts, trials, step, note)
    if unscored := int(np.isnan(p).any(axis=1).sum()):
        note(f"{unscored} early trials only fit the alignment reference, and are not scored.")
    frame = prediction_table(trials.table, p, trials.targets).drop(columns="dataset")
    if frame["label"].isna().all():
        return frame.drop(columns="label")
    return frame.assign(label=frame["label"].fillna(""))


def separate_trials(trials: Trials, count: int, step: float | None) -> float:
    """How many separate trials `count` windows amount to, given their overlap."""
    if step is None and trials.recipe.get("sliding"):
        step = trials.recipe["sliding"][1]
    if step is None or not trials.sfreq:
        return count
    return 1 + (count - 1) * min(1, step * trials.sfreq / trials.x.shape[-1])


def _with_references(parts: TrainedDecoder, table: pd.DataFrame, note: Note) -> TrainedDecoder:
    """A fold's decoder knows its test subjects by their ids, whichever dataset the files count as."""
    if parts.calibration and len(people := table["subject"].unique()) > 1:
        note(f"The decoder is calibrated for one person, and is applied to subject {listed(people)} alike.")
    known = {group[1] for _, group in parts.references if len(group) > 1}
    if found := [subject for subject in table["subject"].unique() if subject in known]:
        note(f"Subject {listed(found)} is taken to be the run's, and is aligned as in the run.")
    elif known:
        note(f"If this is the run's subject {listed(sorted(known))}, pass --subject for the run's alignment.")
    references = {(at, group and (NEW, *group[1:])): value for (at, group), value in parts.references.items()}
    return replace(parts, references=references)


def _check_counts(parts: TrainedDecoder, trials: Trials, step: float | None, note: Note) -> None:
    """Warn where a recording's own statistics rest on few trials."""
    table, running = trials.table, keeps_references(parts)
    users = {
        at: each.per for at, each in parts.pipeline.aligners().items() if running or each.reference == "all"
    }
    if parts.access == "transductive":
        users[-1] = "session"
    for position, per in users.items():
        for rows in rows_by_group(group_codes(table, per)):
            group, count = group_of(table, rows[0], per), separate_trials(trials, len(rows), step)
            if count < STABLE_TRIALS and look_up(parts.references, position, group) is None:
                who = ", ".join(f"{key} {name}" for key, name in zip(IDENTITY[1:], group[1:], strict=False))
                fix = "" if position < 0 else ", or make a personal decoder with `eegdg calibrate`"
                note(
                    f"Too few trials for a stable alignment: {who} has {count:.0f}, and {STABLE_TRIALS} or "
                    f"more are advised. Give all its recordings together{fix}."
                )

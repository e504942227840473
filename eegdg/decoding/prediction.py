"""Predictions for recordings that a decoder has not seen."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, Notify
from eegdg.core.trials import IDENTITY, Trials
from eegdg.data.new_trials import NEW, new_trials, plain_recipe
from eegdg.data.prepare.voltage import PLAUSIBLE, amplitude
from eegdg.decoding.adapters import aligned_causally
from eegdg.decoding.inference import features, prediction_table, probabilities
from eegdg.decoding.reference_checks import check_own_references, check_stored_references
from eegdg.decoding.trained import TrainedDecoder


def recipe_of(trained: TrainedDecoder, notify: Notify) -> Mapping[str, Any]:
    if trained.recipe.get("channels"):
        return trained.recipe
    shape = trained.pipeline.shapes[0]
    n_times = shape.size[1] if len(shape.size) > 1 else None
    recipe = plain_recipe(shape.channels, shape.sfreq, n_times, shape.targets)
    if n_times:
        recipe["window"] = trained.recipe.get("window") or recipe["window"]
        text = "The decoder was trained on ready-made trials and filters nothing."
        notify(Notice("no_recipe", text, "Prepare signals as those were."))
    return recipe


def read(trained: TrainedDecoder, recordings: Any, notify: Notify, **options: Any) -> Trials:
    """The trials that the decoder's recipe makes of `recordings`. `options` are those of `new_trials`."""
    if isinstance(recordings, np.ndarray):
        if given := [key for key, value in options.items() if value and key not in ("subject", "distinct")]:
            raise UserError(f"An array is taken as finished trials, so {listed(given)} cannot apply to it.")
        trials = array_trials(trained, recordings, options.get("subject", NEW))
        if recordings.ndim == 3 and not trained.recipe.get("moving_standardisation"):
            size = amplitude(recordings, trials.sfreq or recordings.shape[2])
            if size and not PLAUSIBLE[0] <= size <= PLAUSIBLE[1]:
                text = f"The array has an implausible amplitude for EEG, {size:.1g}."
                notify(Notice("amplitude", text, "It must be in microvolts."))
        return trials
    trials = new_trials(recipe_of(trained, notify), recordings, **options)
    for warning in trials.warnings:
        notify(warning)
    return trials


def array_trials(trained: TrainedDecoder, x: Any, subject: Any) -> Trials:
    """Unlabelled trials that are already filtered and cut. `subject` is one id, or one per trial."""
    shape = trained.pipeline.shapes[0]
    if np.shape(x)[1:] != shape.size or np.asarray(x).dtype.kind not in "fiu":
        wanted = ", ".join(map(str, shape.size))
        raise UserError(
            f"The decoder takes an array of numbers shaped (trials, {wanted}), not {np.shape(x)}."
        )
    trials = Trials.from_arrays(x, "", channels=shape.channels or None, subject=subject, dataset=NEW)
    table = trials.table[list(IDENTITY)].assign(**{f"y_{target}": -1 for target in shape.targets})
    return replace(trials, table=table, sfreq=shape.sfreq, targets=shape.targets)


def new_probabilities(
    trained: TrainedDecoder, trials: Trials, step: float | None, notify: Notify
) -> np.ndarray:
    """(trial, class). `step` is that of sliding windows, if they are."""
    trained = _for_new_trials(trained, trials, step, notify)
    return probabilities(trained, trials, np.arange(len(trials)), remember=False)


def embed(trained: TrainedDecoder, trials: Trials, step: float | None, notify: Notify) -> np.ndarray:
    """(trial, feature), for the trials that `predict` scores."""
    found = features(_for_new_trials(trained, trials, step, notify), trials, np.arange(len(trials)))
    return found[_scored(found, notify)]


def predict(trained: TrainedDecoder, trials: Trials, step: float | None, notify: Notify) -> pd.DataFrame:
    """The columns of `predictions.csv` that apply."""
    p = new_probabilities(trained, trials, step, notify)
    _scored(p, notify)
    frame = prediction_table(trials.table, p, trials.targets).drop(columns="dataset")
    if frame["label"].isna().all():
        return frame.drop(columns="label")
    return frame.assign(label=frame["label"].fillna(""))


def _for_new_trials(
    trained: TrainedDecoder, trials: Trials, step: float | None, notify: Notify
) -> TrainedDecoder:
    """The decoder with the references that these trials get, after any warning about them."""
    trained = _with_references(trained, trials.table, notify)
    check_stored_references(trained, trials, notify)
    if step is not None and trained.recipe.get("causal"):
        return aligned_causally(trained, notify)  # as its stream does
    check_own_references(trained, trials, step, notify)
    return trained


def _scored(values: np.ndarray, notify: Notify) -> np.ndarray:
    unscored = np.isnan(values).any(axis=1)
    if count := unscored.sum():
        text = f"{count} early trials only fit the alignment reference, and are not scored."
        notify(Notice("unscored_trials", text))
    return ~unscored


def _with_references(trained: TrainedDecoder, table: pd.DataFrame, notify: Notify) -> TrainedDecoder:
    """A fold's decoder knows its test subjects by their ids, whichever dataset the files count as."""
    if trained.calibration and len(people := table["subject"].unique()) > 1:
        text = f"The decoder is calibrated for one person, and is applied to subject {listed(people)} alike."
        notify(Notice("several_people", text))
    known = {group[1] for _, group in trained.references if len(group) > 1}
    if found := [subject for subject in table["subject"].unique() if subject in known]:
        text = f"Subject {listed(found)} is taken to be the run's, and is aligned as in the run."
        notify(Notice("known_subject", text))
    elif known:
        text = f"If this is the run's subject {listed(sorted(known))}, pass --subject to align as in the run."
        notify(Notice("unknown_subject", text))
    references = {
        (at, group and (NEW, *group[1:])): value for (at, group), value in trained.references.items()
    }
    return replace(trained, references=references)

"""Predictions for recordings that a decoder has not seen."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, Notify
from eegdg.core.trials import IDENTITY, Trials, group_codes, rows_by_group
from eegdg.decoder.adapters import aligned_causally
from eegdg.decoder.checks.alignment import (
    check_calibrated_person,
    check_every_class,
    check_one_person,
    check_several_trials,
    with_people_apart,
)
from eegdg.decoder.checks.expectations import amplitude_of
from eegdg.decoder.checks.references import check_own_references, check_stored_references
from eegdg.decoder.checks.units import OtherScale, check_scale, far_off, unit_fix
from eegdg.decoder.inference import features, prediction_table, probabilities
from eegdg.decoder.inputs.file_names import NEW, fits_any_name
from eegdg.decoder.inputs.new_trials import new_trials, plain_recipe
from eegdg.decoder.privacy import is_hashed, recognised
from eegdg.decoder.trained import TrainedDecoder
from eegdg.recording.recipe import REVISION
from eegdg.recording.voltage import MICROVOLTS, PLAUSIBLE, microvolts_in


def recipe_of(trained: TrainedDecoder, notify: Notify) -> Mapping[str, Any]:
    if trained.recipe.get("channels"):
        return trained.recipe
    shape = trained.pipeline.shapes[0]
    n_times = shape.size[1] if len(shape.size) > 1 else None
    recipe = plain_recipe(shape.channels, shape.sfreq, n_times, shape.targets)
    if n_times and trained.expects:
        recipe |= {"interpolate": "auto", "revision": REVISION}
    if n_times:
        recipe["window"] = trained.recipe.get("window") or recipe["window"]
        text = "The decoder was trained on ready-made trials and filters nothing."
        notify(Notice("no_recipe", text, "Prepare signals as those were."))
    return recipe


def read(
    trained: TrainedDecoder, recordings: Any, notify: Notify, *, align_anyway: bool = False, **options: Any
) -> Trials:
    """Return the trials that the decoder's recipe makes of `recordings`, or refuse ones that do not suit it.

    `options` are those of `new_trials`.
    """
    trials = _as_given(trained, recordings, notify, options)
    try:
        check_scale(_with_references(trained, trials.table, lambda notice: None), trials)
    except OtherScale as error:
        fix = unit_fix(_fitting_unit(trained, recordings, options))
        raise OtherScale(error.what, error.factor, fix) from None
    if options.get("subject") is None and not align_anyway:
        pooled = options.get("distinct", False)
        if not pooled:
            trials = with_people_apart(trained, trials, options.get("step"))
        check_one_person(trained, trials, notify, pooled=pooled)
    for warning in trials.warnings:
        notify(warning)
    return trials


def _as_given(trained: TrainedDecoder, recordings: Any, notify: Notify, options: Mapping[str, Any]) -> Trials:
    if isinstance(recordings, np.ndarray):
        return _from_array(trained, recordings, options)
    patterns = trained.expects.file_names if trained.expects else ()
    if trained.calibration or options.get("distinct"):  # the user says that the files are one person's
        patterns = tuple(text for text in patterns if not fits_any_name(text))
    return new_trials(recipe_of(trained, notify), recordings, file_names=patterns, **options)


def _from_array(trained: TrainedDecoder, x: np.ndarray, options: Mapping[str, Any]) -> Trials:
    if given := [
        key for key, value in options.items() if value and key not in ("subject", "distinct", "unit")
    ]:
        raise UserError(f"An array is taken as finished trials, so {listed(given)} cannot apply to it.")
    trials = array_trials(trained, x, options.get("subject") or NEW)
    if x.ndim != 3 or trained.recipe.get("moving_standardisation"):
        return trials
    if unit := options.get("unit"):
        trials = replace(trials, x=trials.x[:] * np.float32(microvolts_in(unit)))
    size = amplitude_of(trials, np.arange(len(trials)))
    if size and not PLAUSIBLE[0] <= size <= PLAUSIBLE[1]:
        text = f"The array has an implausible amplitude for EEG, {size:.1g}."
        return replace(trials, warnings=(Notice("amplitude", text, "It must be in microvolts."),))
    return trials


def _fitting_unit(trained: TrainedDecoder, recordings: Any, options: Mapping[str, Any]) -> str | None:
    """Find the `unit` that gives every run the amplitude of training. Only reading shows what one does."""
    for unit in MICROVOLTS:
        with suppress(UserError):
            trials = _as_given(trained, recordings, lambda notice: None, {**options, "unit": unit})
            runs = rows_by_group(group_codes(trials.table, "run"))
            if not any(far_off(trained, amplitude_of(trials, rows)) for rows in runs):
                return unit
    return None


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
    trained: TrainedDecoder, trials: Trials, step: float | None, notify: Notify, align_anyway: bool = False
) -> np.ndarray:
    """(trial, class). `step` is that of sliding windows, if they are."""
    trained = _for_new_trials(trained, trials, step, notify, align_anyway)
    return probabilities(trained, trials, np.arange(len(trials)), remember=False)


def embed(
    trained: TrainedDecoder, trials: Trials, step: float | None, notify: Notify, align_anyway: bool = False
) -> np.ndarray:
    """(trial, feature), for the trials that `predict` scores."""
    trained = _for_new_trials(trained, trials, step, notify, align_anyway)
    found = features(trained, trials, np.arange(len(trials)))
    return found[_scored(found, notify)]


def predict(
    trained: TrainedDecoder, trials: Trials, step: float | None, notify: Notify, align_anyway: bool = False
) -> pd.DataFrame:
    """The columns of `predictions.csv` that apply."""
    p = new_probabilities(trained, trials, step, notify, align_anyway)
    _scored(p, notify)
    frame = prediction_table(trials.table, p, trials.targets).drop(columns="dataset")
    if frame["label"].isna().all():
        return frame.drop(columns="label")
    return frame.assign(label=frame["label"].fillna(""))


def _for_new_trials(
    trained: TrainedDecoder, trials: Trials, step: float | None, notify: Notify, align_anyway: bool
) -> TrainedDecoder:
    """The decoder with the references that these trials get, after any refusal or warning about them."""
    trained = _with_references(trained, trials.table, notify)
    if not align_anyway:
        check_calibrated_person(trained, trials, notify)
        check_every_class(trained, trials, notify)
    check_several_trials(trained, trials)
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
    references = {
        (at, group if is_hashed(group) or not group else (NEW, *group[1:])): value
        for (at, group), value in trained.references.items()
    }
    references = recognised(references, table)
    known = {group[1] for _, group in references if group[:1] == (NEW,)}
    if found := [subject for subject in table["subject"].unique() if subject in known]:
        text = f"Subject {listed(found)} is taken to be the run's, and is aligned as in the run."
        notify(Notice("known_subject", text))
    elif any(group for _, group in references):
        text = "If this is a test subject of the decoder's fold, pass --subject to align as in the run."
        notify(Notice("unknown_subject", text))
    return replace(trained, references=references)

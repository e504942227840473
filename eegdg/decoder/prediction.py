"""From recordings that a decoder has not seen to its trials, and from those to predictions."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, as_notice, collected, warn
from eegdg.core.targets.target import holds_values
from eegdg.core.trials import IDENTITY, Trials, group_codes, rows_by_group
from eegdg.decoder import inference
from eegdg.decoder.adapters import aligned_causally
from eegdg.decoder.checks import alignment
from eegdg.decoder.checks.expectations import amplitude_of
from eegdg.decoder.checks.references import check_own_references, check_stored_references
from eegdg.decoder.checks.units import OtherScale, check_scale, far_off, unit_fix
from eegdg.decoder.cleaning import cleaned_for, tell_of_cleaning
from eegdg.decoder.inputs.file_names import NEW, fits_any_name
from eegdg.decoder.inputs.new_trials import new_trials, plain_recipe
from eegdg.decoder.privacy import is_hashed, recognised
from eegdg.recording.recipe import REVISION
from eegdg.recording.voltage import MICROVOLTS, PLAUSIBLE, microvolts_in

if TYPE_CHECKING:
    from eegdg.decoder.decoder import Decoder


def recipe_of(decoder: Decoder) -> Mapping[str, Any]:
    """Return the decoder's recipe, or one that filters nothing if it was trained on ready-made trials."""
    if decoder.recipe.get("channels"):
        return decoder.recipe
    shape = decoder.pipeline.shapes[0]
    if len(shape.size) == 1:
        return plain_recipe(shape.channels, shape.sfreq, None, shape.targets)
    recipe = plain_recipe(shape.channels, shape.sfreq, shape.size[1], shape.targets)
    recipe["window"] = decoder.recipe.get("window") or recipe["window"]
    if decoder.expects:
        recipe |= {"interpolate": "auto", "revision": REVISION}
    text = "The decoder was trained on ready-made trials and filters nothing."
    warn(Notice("no_recipe", text, "Prepare signals as those were."))
    return recipe


def read(decoder: Decoder, recordings: Any, *, align_anyway: bool = False, **options: Any) -> Trials:
    """Return the trials that the decoder's recipe makes of `recordings`, or refuse ones that do not suit it.

    They come cleaned. `options` are those of `new_trials`.
    """
    trials = _as_given(decoder, recordings, options)
    try:
        check_scale(_with_references(decoder, trials.table), trials)
    except OtherScale as error:
        fix = unit_fix(_fitting_unit(decoder, recordings, options))
        raise OtherScale(error.what, error.factor, fix) from None
    pooled, step = options.get("distinct", False), options.get("step")
    clean = partial(cleaned_for, rows=np.arange(len(trials)), interpolate=options.get("interpolate", False))
    if options.get("subject") is None and not align_anyway and group_codes(trials.table, "run").any():
        # Recordings are compared once they are repaired, since a faulty channel makes them differ.
        repaired = clean(decoder, trials, own_gain_per="run")
        if not pooled:
            repaired = alignment.with_people_apart(decoder, repaired, step)
        alignment.check_one_person(decoder, repaired, pooled=pooled)
        trials = replace(trials, table=repaired.table[trials.table.columns])
    for notice in trials.warnings:
        if (
            as_notice(notice).kind != "flat_channel" or decoder.cleaning is None
        ):  # cleaning says what became of it
            warn(notice)
    if pooled:
        return clean(decoder, trials, own_gain_per="subject")
    return clean(_with_references(decoder, trials.table), trials, causal=step is not None)


def array_trials(decoder: Decoder, x: Any, subject: Any) -> Trials:
    """Return unlabelled trials that are already filtered and cut. `subject` is one id, or one per trial."""
    shape = decoder.pipeline.shapes[0]
    if np.shape(x)[1:] != shape.size or np.asarray(x).dtype.kind not in "fiu":
        wanted = ", ".join(map(str, shape.size))
        raise UserError(
            f"The decoder takes an array of numbers shaped (trials, {wanted}), not {np.shape(x)}."
        )
    trials = Trials.from_arrays(x, "", channels=shape.channels or None, subject=subject, dataset=NEW)
    no_labels = {f"y_{name}": target.unlabelled for name, target in shape.targets.items()}
    table = trials.table[list(IDENTITY)].assign(**no_labels)
    return replace(trials, table=table, sfreq=shape.sfreq, targets=shape.targets)


def new_answers(
    decoder: Decoder, trials: Trials, step: float | None, align_anyway: bool = False, abstains: bool = True
) -> np.ndarray:
    """Check new trials, and return their answers. `step` is that of sliding windows, if they are."""
    decoder = _checked_for(decoder, trials, step, align_anyway)
    return inference.answers(decoder, trials, np.arange(len(trials)), in_pieces=True, abstains=abstains)


def embed(decoder: Decoder, trials: Trials, step: float | None, align_anyway: bool = False) -> np.ndarray:
    """Return (trial, feature), for the trials that `predict` scores."""
    decoder = _checked_for(decoder, trials, step, align_anyway)
    found = inference.features(decoder, trials, np.arange(len(trials)))
    return found[_scored(found)]


def predict(decoder: Decoder, trials: Trials, step: float | None, align_anyway: bool = False) -> pd.DataFrame:
    """Return the columns of `predictions.csv` that apply to new trials."""
    found = new_answers(decoder, trials, step, align_anyway)
    _scored(found)
    tell_of_cleaning(trials)
    frame = inference.prediction_table(trials.table, found, trials.targets).drop(columns="dataset")
    if frame["label"].isna().all():
        return frame.drop(columns="label")
    if not holds_values(trials.y):
        frame["label"] = frame["label"].fillna("")
    return frame


def _as_given(decoder: Decoder, recordings: Any, options: Mapping[str, Any]) -> Trials:
    if isinstance(recordings, np.ndarray):
        return _from_array(decoder, recordings, options)
    patterns = decoder.expects.file_names if decoder.expects else ()
    if decoder.calibration or options.get("distinct"):  # the user says that the files are one person's
        patterns = tuple(text for text in patterns if not fits_any_name(text))
    return new_trials(recipe_of(decoder), recordings, file_names=patterns, **options)


def _from_array(decoder: Decoder, x: np.ndarray, options: Mapping[str, Any]) -> Trials:
    for_files = [
        key for key, value in options.items() if value and key not in ("subject", "distinct", "unit")
    ]
    if for_files:
        raise UserError(f"An array is taken as finished trials, so {listed(for_files)} cannot apply to it.")
    trials = array_trials(decoder, x, options.get("subject") or NEW)
    if x.ndim != 3 or decoder.recipe.get("moving_standardisation"):
        return trials
    if unit := options.get("unit"):
        trials = replace(trials, x=trials.x[:] * np.float32(microvolts_in(unit)))
    size = amplitude_of(trials, np.arange(len(trials)))
    if size and not PLAUSIBLE[0] <= size <= PLAUSIBLE[1]:
        text = f"The array has an implausible amplitude for EEG, {size:.1g}."
        return replace(trials, warnings=(Notice("amplitude", text, "It must be in microvolts."),))
    return trials


def _fitting_unit(decoder: Decoder, recordings: Any, options: Mapping[str, Any]) -> str | None:
    """Find the `unit` that gives every run the amplitude of training. Only reading shows what one does."""
    for unit in MICROVOLTS:
        with suppress(UserError), collected():
            trials = _as_given(decoder, recordings, {**options, "unit": unit})
            runs = rows_by_group(group_codes(trials.table, "run"))
            if not any(far_off(decoder, amplitude_of(trials, rows)) for rows in runs):
                return unit
    return None


def _checked_for(decoder: Decoder, trials: Trials, step: float | None, align_anyway: bool) -> Decoder:
    """Return the decoder with the references that these trials get, after any refusal or warning."""
    decoder = _with_references(decoder, trials.table)
    _tell_of_known_subjects(decoder, trials.table)
    alignment.check_tuned(decoder)
    if not align_anyway:
        alignment.check_calibrated_person(decoder, trials)
        alignment.check_every_group(decoder, trials)
    alignment.check_several_trials(decoder, trials)
    check_stored_references(decoder, trials)
    if step is not None and decoder.recipe.get("causal"):
        return aligned_causally(decoder)  # as its stream does
    check_own_references(decoder, trials, step)
    return decoder


def _scored(values: np.ndarray) -> np.ndarray:
    """Return which trials have an answer, and warn of the others."""
    unscored = np.isnan(values).any(axis=1)
    if unscored.any():
        text = f"{unscored.sum()} early trials only fit the alignment reference, and are not scored."
        warn(Notice("unscored_trials", text))
    return ~unscored


def _with_references(decoder: Decoder, table: pd.DataFrame) -> Decoder:
    """Let a fold's decoder know its test subjects by their ids, whichever dataset the files count as."""
    references = {}
    for (position, group), reference in decoder.references.items():
        if group and not is_hashed(group):
            group = (NEW, *group[1:])
        references[position, group] = reference
    return replace(decoder, references=recognised(references, table))


def _tell_of_known_subjects(decoder: Decoder, table: pd.DataFrame) -> None:
    groups = [group for _, group in decoder.references if group]
    known = {group[1] for group in groups if group[0] == NEW}
    found = [subject for subject in table["subject"].unique() if subject in known]
    if found:
        text = f"Subject {listed(found)} is taken to be the run's, and is aligned as in the run."
        warn(Notice("known_subject", text))
    elif groups:
        text = "If this is a test subject of the decoder's fold, pass --subject to align as in the run."
        warn(Notice("unknown_subject", text))

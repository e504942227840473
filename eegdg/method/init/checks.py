"""What a decoder's past means for a run that starts from it."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eegdg.config.options import with_defaults
from eegdg.config.registry import Spec
from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, warn
from eegdg.core.protocol import Fold
from eegdg.core.trials import Trials
from eegdg.decoder.provenance import (
    UNKNOWN,
    Source,
    hashed_person,
    incomparable,
    pseudonymous,
    same_signal,
    sources_of,
)
from eegdg.method.method import Method, Stage
from eegdg.method.settings.init import Init

#: The keys of a recipe that decide what a network sees, with the values that stand for a missing one.
_SEEN: dict[str, Any] = dict.fromkeys(("band", "reference", "baseline", "moving_standardisation"))
_SEEN |= {"notch": [], "causal": False, "filter": "iir", "filter_order": 4}


def refuse_tested(
    known: Sequence[Source], trials: Trials, folds: Sequence[Fold], what: str, fix: str
) -> None:
    """Refuse test trials whose signal is among the `known`. The message begins with `what`."""
    found = same_signal(known, sources_of(trials, _rows(folds, "test"), known))
    if found:
        raise UserError(
            f"{what} signal of the test subject {listed(found)}, so the score would be too high. {fix}"
        )


def check_test_data(method: Method, trials: Trials, folds: Sequence[Fold]) -> None:
    for init in method.inits:
        fix = "Leave them out with data.subjects, test on others with protocol.test, or use another decoder."
        refuse_tested(
            init.decoder.trained_on, trials, folds, f"{init.key}: {init.source} was trained on", fix
        )


def known_people(init: Init, trials: Trials, rows: np.ndarray) -> list[str]:
    """Return the subjects of `rows` who had a part in the decoder, with whichever of their recordings."""
    subjects, known = trials.table["subject"], pseudonymous(init.decoder.trained_on)
    sources = sources_of(trials, np.flatnonzero(subjects.isin(subjects.iloc[rows])), known)
    people = {source.person for source in known} - {""}
    named = [source.subject for source in sources if people and hashed_person(source.person) in people]
    return list(dict.fromkeys([*same_signal(known, sources), *named]))


def init_overlap(method: Method, trials: Trials, folds: Sequence[Fold]) -> str:
    """Return what the decoders of `init` share with the test trials: `subject`, `unknown` or `none`."""
    rows = _rows(folds, "test")
    if any(known_people(init, trials, rows) for init in method.inits):
        return "subject"
    if method.outside:
        return "unknown"
    doubtful = any(_unchecked(init.decoder.trained_on, sources_of(trials, rows)) for init in method.inits)
    return "unknown" if doubtful else "none"


def warn_if_unchecked(known: Sequence[Source], tested: Sequence[Source]) -> None:
    """Warn if the `tested` signal could be among the `known` without that being found."""
    notice = _unchecked(known, tested)
    if notice:
        warn(notice)


def _unchecked(known: Sequence[Source], tested: Sequence[Source]) -> Notice | None:
    if UNKNOWN in known:
        text = "The decoder of `init` has no record of some of the data that trained it."
        fix = "Make sure that no test subject was among it."
        return Notice("init_unchecked", text, fix)
    subjects = incomparable(known, tested)
    if subjects:
        text = (
            f"The trials of the test subject {listed(subjects)}, or those that trained the decoder of "
            "`init`, are too short to check that they are different signal."
        )
        fix = "Make sure that no test subject trained it, or use continuous recordings."
        return Notice("init_unchecked", text, fix)
    return None


def warn_of_overlap(method: Method, trials: Trials, folds: Sequence[Fold]) -> None:
    """Warn if a decoder of `init` knows a test or validation subject, or if that cannot be checked."""
    if method.outside:
        text = "Whose data trained the weights of `init` is unknown."
        fix = "Make sure that no test subject was among them, or the score is too high."
        warn(Notice("init_unchecked", text, fix))
    for init in method.inits:
        warn_if_unchecked(init.decoder.trained_on, sources_of(trials, _rows(folds, "test")))
        tested = known_people(init, trials, _rows(folds, "test"))
        if tested:
            text = (
                f"The decoder of `init` was trained on other recordings of the test subject {listed(tested)}."
            )
            warn(Notice("init_knows_subject", text, "The score does not hold for new people."))
        validating = known_people(init, trials, _rows(folds, "validation"))
        validating = [subject for subject in validating if subject not in tested]
        if validating:
            text = f"The decoder of `init` was trained on the validation subject {listed(validating)}."
            warn(
                Notice(
                    "init_knows_subject", text, "Validation scores are too high, and favour little training."
                )
            )


def changes_since(init: Init, stage: Stage, recipe: Mapping[str, Any]) -> list[str]:
    """Return the ways in which a stage's input differs from what the decoder of `init` was trained on."""
    old, changes = init.decoder.recipe, []
    if old.get("channels") and recipe.get("channels"):
        was, now = _seen(old), _seen(recipe)
        changes += [f"data.{key} was {was[key]}" for key in _SEEN if was[key] != now[key]]
        takes_features = len(init.decoder.pipeline.shapes[-1].size) == 1
        if takes_features and list(old["channels"]) != list(recipe["channels"]):
            changes.append("the features were those of other channels")
        if old["window"] and recipe["window"] and old["window"][0] != recipe["window"][0]:
            changes.append(f"data.window was {old['window']}")
    before, after = _steps(init.decoder.pipeline.specs), _steps(stage.preprocess)
    if before != after:
        names = [name for name, _ in before]
        change = f"preprocess was {listed(names) or 'empty'}"
        if names == [name for name, _ in after]:
            change += " with other options"
        changes.append(change)
    return changes


def warn_of_changes(changes: Sequence[str]) -> None:
    """Warn of what `changes_since` has found."""
    if changes:
        text = f"For the decoder of `init`, {' and '.join(changes)}, so its weights fit less well here."
        warn(Notice("init_mismatch", text, "Use the same, or raise init.rate."))


def _seen(recipe: Mapping[str, Any]) -> dict[str, str]:
    """Return the recipe's settings as a user would type them."""
    values = {key: recipe.get(key, usual) for key, usual in _SEEN.items()}
    return {key: re.sub(r'"|\.0\b', "", json.dumps(value)) for key, value in values.items()}


def _steps(specs: Sequence[Spec]) -> list[tuple[str, dict]]:
    """Describe the steps, without what leaves the input alike: the rate, and the reference trials."""
    steps = []
    for spec in specs:
        if spec.name != "resample":
            options = with_defaults(spec)
            steps.append((spec.name, {key: options[key] for key in options.keys() - {"per", "reference"}}))
    return steps


def _rows(folds: Sequence[Fold], part: str) -> np.ndarray:
    return np.unique(np.concatenate([getattr(fold, part) for fold in folds])).astype(np.int64)

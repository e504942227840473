"""What a decoder's past means for a run that starts from it."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from eegdg.config.options import with_defaults
from eegdg.config.registry import Spec
from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice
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
    if found := same_signal(known, sources_of(trials, _rows(folds, "test"), known)):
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
    """The subjects of `rows` who had a part in the decoder, with whichever of their recordings."""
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
    doubtful = any(unchecked(init.decoder.trained_on, sources_of(trials, rows)) for init in method.inits)
    return "unknown" if doubtful else "none"


def unchecked(known: Sequence[Source], tested: Sequence[Source]) -> Notice | None:
    """Return a notice if the `tested` signal could be among the `known` without that being found."""
    if UNKNOWN in known:
        text = "The decoder of `init` has no record of some of the data that trained it."
        fix = "Make sure that no test subject was among it, or train it again with this version."
        return Notice("init_unchecked", text, fix)
    if subjects := incomparable(known, tested):
        text = (
            f"The trials of the test subject {listed(subjects)}, or those that trained the decoder of "
            "`init`, are too short to check that they are different signal."
        )
        fix = "Make sure that no test subject trained it, or use continuous recordings."
        return Notice("init_unchecked", text, fix)
    return None


def doubts(method: Method, trials: Trials, folds: Sequence[Fold]) -> Iterator[Notice]:
    for init in method.inits:
        if notice := unchecked(init.decoder.trained_on, sources_of(trials, _rows(folds, "test"))):
            yield notice
        if tested := known_people(init, trials, _rows(folds, "test")):
            text = (
                f"The decoder of `init` was trained on other recordings of the test subject {listed(tested)}."
            )
            yield Notice("init_knows_subject", text, "The score does not hold for new people.")
        validating = known_people(init, trials, _rows(folds, "validation"))
        if validating := [subject for subject in validating if subject not in tested]:
            text = f"The decoder of `init` was trained on the validation subject {listed(validating)}."
            yield Notice(
                "init_knows_subject", text, "Validation scores are too high, and favour little training."
            )


def mismatches(init: Init, stage: Stage, new: Mapping[str, Any]) -> Iterator[Notice]:
    """Where the network now sees its signal otherwise than it was trained to. `new` is the run's recipe."""
    old, changes = init.decoder.recipe, []
    if old.get("channels") and new.get("channels"):
        was, now = (_seen(recipe) for recipe in (old, new))
        changes += [f"data.{key} was {was[key]}" for key in _SEEN if was[key] != now[key]]
        if len(init.decoder.pipeline.shapes[-1].size) == 1 and list(old["channels"]) != list(new["channels"]):
            changes.append("the features were those of other channels")
        if old["window"] and new["window"] and old["window"][0] != new["window"][0]:
            changes.append(f"data.window was {old['window']}")
    before, after = (_steps(specs) for specs in (init.decoder.pipeline.specs, stage.preprocess))
    if before != after:
        same = [name for name, _ in before] == [name for name, _ in after]
        changes.append(
            f"preprocess was {listed(name for name, _ in before) or 'empty'}{' with other options' * same}"
        )
    if changes:
        text = f"For the decoder of `init`, {' and '.join(changes)}, so its weights fit less well here."
        yield Notice("init_mismatch", text, "Use the same, or raise init.rate.")


def _seen(recipe: Mapping[str, Any]) -> dict[str, str]:
    """As they are typed."""
    values = {key: recipe.get(key, usual) for key, usual in _SEEN.items()}
    return {key: re.sub(r'"|\.0\b', "", json.dumps(value)) for key, value in values.items()}


def _steps(specs: Sequence[Spec]) -> list[tuple[str, dict]]:
    """Without what leaves the model's input alike: the rate, and which trials give a reference."""
    return [
        (
            spec.name,
            {key: value for key, value in with_defaults(spec).items() if key not in ("per", "reference")},
        )
        for spec in specs
        if spec.name != "resample"
    ]


def _rows(folds: Sequence[Fold], part: str) -> np.ndarray:
    return np.unique(np.concatenate([getattr(fold, part) for fold in folds])).astype(np.int64)

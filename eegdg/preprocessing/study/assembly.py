"""Join prepared subjects into `Trials`, with class indices that mean the same for everyone."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from shlex import quote

import numpy as np
import pandas as pd
from pydantic import PositiveFloat

from eegdg.core.arrays.lazy_array import stacked
from eegdg.core.arrays.signatures import COLUMN
from eegdg.core.covariates import as_covariate
from eegdg.core.errors import UserError, listed, unknown
from eegdg.core.notices import Notice, warn
from eegdg.core.targets.measurements import are_measurements, label_number
from eegdg.core.trials import AFTER_GAP, FAULTS, IDENTITY, TARGET, Trials, group_codes, natural_sorted
from eegdg.preprocessing.reference import with_settled_reference
from eegdg.preprocessing.study.covariates import background_table, check_covariates
from eegdg.preprocessing.study.duplicates import repeated_rows
from eegdg.preprocessing.study.subject import Prepared, signature_key
from eegdg.preprocessing.study.values import check_values, warn_of_missing_values
from eegdg.recording.carried import cue_column
from eegdg.recording.events import class_of, event_key
from eegdg.recording.recipe import Recipe

RATING_CLASSES = ("low", "high")
Frequencies = dict[str, PositiveFloat | None] | list[PositiveFloat | None]
_MOST_CLASSES = 1000
_MOST_ALIKE = 6
_MOST_SHOWN = 40


def assemble(
    subjects: Mapping[tuple[str, str], Prepared],
    recipe: Recipe,
    frequencies: Frequencies | None = None,
) -> Trials:
    """`subjects` is keyed by dataset and subject, and all were prepared to the same shape."""
    tables = [prepared.table for prepared in subjects.values()]
    table = pd.concat(tables, ignore_index=True)
    for column, ids in zip(("dataset", "subject"), zip(*subjects, strict=True), strict=True):
        table[column] = np.repeat(ids, [len(part) for part in tables])
    table[COLUMN] = signature_column(subjects.values())
    parts = [prepared.x for prepared in subjects.values()]
    unusable = np.zeros(len(table), bool)
    if recipe.target:
        values = table[cue_column(recipe.target)].to_numpy(float)
        check_values(values, recipe)
        # Among several datasets, one may be meant to have no labels.
        wants_labels = [bool(prepared.recipe.target) for prepared in subjects.values()]
        unusable = np.isnan(values) & np.repeat(wants_labels, [len(part) for part in tables])
        warn_of_missing_values(table, unusable, recipe.target)
        table["label"] = values.astype(str)
    unusable |= repeated_rows(stacked(parts), table)
    x, table = stacked(parts, np.flatnonzero(~unusable)), _without_rows(table, unusable)
    if not (recipe.chooses_events or recipe.target):
        _respell(table)
        if not recipe.ratings:
            _refuse_measurements(table, next(iter(subjects.values())).recipe.labels)
    recipe = with_settled_reference(recipe)
    recipe = replace(recipe, targets=_targets(table, recipe))
    recipe = replace(recipe, frequencies=_by_class(frequencies, recipe))
    background = background_table({subject: one.background for (_, subject), one in subjects.items()})
    check_covariates(table, recipe.covariates, background)
    table = with_targets(table, recipe)
    if not recipe.tiled:  # There the classes are states, which a person need not reach.
        _warn_of_missing_classes(table, recipe)
    return Trials(
        x,
        table,
        recipe.channels or (),
        recipe.sfreq,
        recipe.predicted,
        replace(recipe, covariates=()).to_json(),
        lookahead=any(prepared.lookahead for prepared in subjects.values()),
        digest=hashlib.sha256("".join(p.digest for p in subjects.values()).encode()).hexdigest()[:32],
        covariates=recipe.covariates,
        background=background,
    )


def _without_rows(table: pd.DataFrame, dropped: np.ndarray) -> pd.DataFrame:
    """Drop whole trials, and count the `overlaps` of the others among those that are left."""
    if not dropped.any():
        return table
    trials = group_codes(table, "trial")
    kept_before = np.r_[0, np.cumsum(np.bincount(trials, ~dropped) > 0)]
    overlaps = kept_before[trials] - kept_before[trials - table["overlaps"].to_numpy()]
    return table.assign(overlaps=overlaps)[~dropped].reset_index(drop=True)


def signature_column(subjects: Iterable[Prepared]) -> pd.Categorical:
    """For the rows of all their tables: `person:signature`."""
    marks: list[str] = []
    for one in subjects:
        by_name = {name: f"{one.person}:{text}" for name, text in one.signatures.items()}
        places = one.table[["session", "run", "source"]].to_numpy().tolist()
        marks += [by_name[signature_key(*place)] for place in places]
    return pd.Categorical(np.array(marks, object))


def with_targets(table: pd.DataFrame, recipe: Recipe) -> pd.DataFrame:
    """Return the public table: identity, `y_<target>`, and any carried columns, signatures and overlaps."""
    out = table[list(IDENTITY)].reset_index(drop=True)
    if recipe.target:
        out[f"y_{TARGET}"] = table[cue_column(recipe.target)].to_numpy(float)
    for target, classes in recipe.targets.items():
        column = cue_column(target)
        rating = table[column].to_numpy(float) if column in table else np.full(len(table), np.nan)
        if target in recipe.ratings:
            out[f"y_{target}"] = np.where(np.isnan(rating), -1, rating > recipe.ratings[target])
        else:
            out[f"y_{target}"] = pd.Index(classes).get_indexer(table["label"]).astype(np.int64)
        if column in table:
            out[f"rating_{target}"] = rating
    for name in recipe.covariates:
        out[name] = as_covariate(table[cue_column(name)])
    if COLUMN in table:
        out[COLUMN] = table[COLUMN].array
    if AFTER_GAP in table:
        gaps = table[AFTER_GAP].to_numpy(bool) & (np.diff(group_codes(out, "run"), prepend=-1) == 0)
        if gaps.any():
            out[AFTER_GAP] = gaps
    if FAULTS in table and (faults := table[FAULTS].fillna("")).ne("").any():
        out[FAULTS] = faults.array
    if table["overlaps"].any():
        out["overlaps"] = table["overlaps"].to_numpy(np.int64)
    return out


def condensed(notices: Iterable[Notice]) -> tuple[Notice, ...]:
    """Shorten a remark that is made of hundreds of files, and would bury the others. Name its subjects."""
    alike: dict[str, list[tuple[str, Notice]]] = {}
    for notice in notices:
        parts = re.fullmatch(r"(?:\S+: )?Subject (.+?) \(.*?\)(:? .*)", notice)
        remark = re.sub(r"(?<= )[0-9][0-9.e+-]*", "", parts[2]) if parts else notice
        alike.setdefault(remark, []).append((parts[1] if parts else "", notice))
    kept = []
    for group in alike.values():
        kept += [notice for _, notice in group[:_MOST_ALIKE]]
        if rest := group[_MOST_ALIKE:]:
            subjects, last = listed(dict.fromkeys(subject for subject, _ in rest), 200), kept.pop()
            likewise = f"Likewise in {len(rest)} more recordings, of subject {subjects}."
            kept.append(Notice(last.kind, f"{last.text} {likewise}", last.fix))
    return tuple(kept)


def _respell(table: pd.DataFrame) -> None:
    """Make one class of `Left` and `left`, in place."""
    counts = table["label"].value_counts()
    usual = {event_key(name): name for name in reversed(counts.index)}
    odd = {name: usual[event_key(name)] for name in counts.index if usual[event_key(name)] != name}
    table["label"] = table["label"].replace(odd)
    for old, new in odd.items():
        warn(
            Notice(
                "label_spelling", f"The label {old} is read as {new}.", "data.classes can keep them apart."
            )
        )


def _refuse_measurements(table: pd.DataFrame, column: str | None) -> None:
    trials = table[(table["window"] == 0) & (table["label"] != "")]
    if not are_measurements(trials["label"], trials["subject"], column or ""):
        return
    names = natural_sorted(trials["label"].unique())
    numbers = trials["label"].map({name: label_number(name) for name in names})
    threshold = min(numbers.median(), numbers[numbers < numbers.max()].max())
    classes = f", as in --data.classes='{json.dumps(names)}'" if len(names) <= _MOST_SHOWN else ""
    raise UserError(
        f"The labels hold {len(names)} different numbers from {numbers.min():g} to {numbers.max():g}, so "
        "they look like a continuous measurement. To predict it, add "
        f"--data.target={quote(column or TARGET)}. To split it into low and high at a threshold, add "
        f"--data.ratings='{{{column or TARGET}: {threshold:g}}}'. If they are classes, list them in "
        f"data.classes{classes}."
    )


def _targets(table: pd.DataFrame, recipe: Recipe) -> dict[str, tuple[str, ...]]:
    if recipe.target:
        return {}
    if recipe.ratings:
        for target, threshold in recipe.ratings.items():
            rating = table[cue_column(target)]
            if rating.min() > threshold or rating.max() <= threshold:
                raise UserError(
                    f"The {target} ratings run from {rating.min():g} to {rating.max():g}, so the threshold "
                    f"{threshold:g} in data.ratings leaves one class. Choose one between them."
                )
        return dict.fromkeys(recipe.ratings, RATING_CLASSES)
    found = natural_sorted(table["label"].unique())
    classes = recipe.classes or tuple(dict.fromkeys(recipe.events.values()) if recipe.events else found)
    if absent := [name for name in classes if name not in found]:
        raise UserError(
            f"No trial has the class {listed(absent)}; there are trials of {listed(found)}. Correct "
            f"data.{'events' if recipe.events else 'classes'}. `eegdg inspect` lists the events."
        )
    if len(classes) < 2:
        raise UserError(f"Every trial has the class {classes[0]}. A decoder needs two: see data.events.")
    if len(classes) > _MOST_CLASSES:
        raise UserError(f"The labels hold {len(classes)} classes. If they are values, use data.target.")
    return {TARGET: classes}


def _by_class(frequencies: Frequencies | None, recipe: Recipe) -> dict[str, float] | None:
    """`data.frequencies` under the names of the classes that flicker."""
    if not frequencies or recipe.target:
        return None
    classes = next(iter(recipe.targets.values()))
    if isinstance(frequencies, list):
        if len(frequencies) != len(classes):
            raise UserError(
                f"data.frequencies has {len(frequencies)} values for the {len(classes)} classes "
                f"{listed(classes)}. Give one for each, with null for a class that does not flicker."
            )
        frequencies = dict(zip(classes, frequencies, strict=True))
    named = Recipe(classes=classes)
    for name in frequencies if recipe.classes is None else ():  # data.classes may choose among them
        if class_of(name, named) is None:
            raise unknown("class in data.frequencies", name, classes)
    found = {own: hertz for name, hertz in frequencies.items() if hertz and (own := class_of(name, named))}
    if not found:
        raise UserError(f"data.frequencies gives no frequency to any of the classes {listed(classes)}.")
    return found


def _warn_of_missing_classes(table: pd.DataFrame, recipe: Recipe) -> None:
    for target, classes in recipe.targets.items():
        table = table[table.groupby("subject")[f"y_{target}"].transform("max") >= 0]
        if (table.groupby("subject")[f"y_{target}"].nunique() == 1).all():
            continue  # the label is the person's, as in a diagnosis
        for index, name in enumerate(classes):
            having = set(table["subject"][table[f"y_{target}"] == index])
            if lacking := [subject for subject in table["subject"].unique() if subject not in having]:
                of = "" if target == TARGET else f" {target}"
                text = f"Subject {listed(lacking)} has no trial of the class {name}{of}."
                warn(Notice("missing_class", text))

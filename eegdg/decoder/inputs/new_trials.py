"""Repeat a decoder's recipe on recordings that it has not seen, labelled or not."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import pandas as pd

from eegdg.core.arrays.lazy_array import stacked
from eegdg.core.arrays.signatures import COLUMN
from eegdg.core.errors import UserError, listed, unknown
from eegdg.core.notices import Notice, Notices, collected, warn
from eegdg.core.targets.value import Value
from eegdg.core.trials import TARGET, Trials
from eegdg.decoder.inputs.file_names import NEW, with_ids_from_names
from eegdg.decoder.neighbours import looks_ahead, stride_of, with_places
from eegdg.io.finding import find, is_array, stem, with_runs
from eegdg.io.formats.mne_formats import from_mne, is_recording
from eegdg.io.item import Item
from eegdg.io.opening import Opener, table_gives_trials
from eegdg.preprocessing.study.assembly import signature_column, with_targets
from eegdg.preprocessing.study.subject import Prepared, prepare
from eegdg.preprocessing.tiling import all_tiles, is_tiled
from eegdg.recording.channels import normalise_all
from eegdg.recording.events import class_of, counted, labelled_cues
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording, make_cues
from eegdg.recording.voltage import parse_unit


def new_trials(
    recipe: Mapping[str, Any],
    inputs: Any,
    *,
    step: float | None = None,
    events: Mapping[str, str] | Sequence[str] | None = None,
    interpolate: bool = False,
    rename: Mapping[str, str] | None = None,
    unit: str | float | None = None,
    layout: Mapping[str, Any] | None = None,
    annotations: str | None = None,
    subject: str | None = None,
    file_names: Sequence[str] = (),
    distinct: bool = False,
    with_labels: Callable[[list[Item]], list[Item]] = list,
    on_read: Callable[[str, Recording], None] = lambda subject, recording: None,
) -> Trials:
    """Return trials with the channels, rate, length and targets of `recipe`. They are never cached.

    inputs: one or several of what `data.path` takes, MNE's Raw or Epochs, or `Recording`s. Those that name
        no subject are the runs of one session of `subject`, except that with no `subject` an array file is
        its own, unless they are to train.
    file_names: patterns that give files their ids where no `subject` is given.
    distinct: they are to train, so refuse a recording that is given twice, and keep their signatures.
    with_labels: may give the files labels that neither they nor their pattern hold.
    on_read: is given each recording with its subject, once its trials are chosen.
    step: seconds between unlabelled windows over all of a continuous recording, in place of events. Each is
        a trial, `onset` is its start, and only those in a span that is marked as bad, or across a break,
        are left out.
    events: the class of each event, in place of those in training; or the events to score without labels.
    layout: `data.layout` for these files, in place of that in training.
    annotations: a pattern for the files that hold the recordings' events.
    """
    settled = adapted(recipe, interpolate=interpolate, rename=rename, unit=unit, layout=layout)
    requested = with_events(settled, events)
    if step is not None:
        requested = sliding(requested, step)
    subjects: dict[str, list[Recording]] = {}
    met: set[str] = set()
    found = _recordings(
        inputs,
        requested,
        annotations,
        subject,
        file_names,
        with_labels,
        cued=step is None,
        one_person=distinct,
    )
    with collected() as raised:
        for who, recording, listed_by_table in found:
            met |= set(recording.cues["event"])
            cued = _cued(recording, requested, listed_by_table) if step is None else _whole(recording)
            subjects.setdefault(who, []).append(cued)
            on_read(who, cued)
        prepared = {who: _fitting(who, own, requested, distinct) for who, own in subjects.items()}
    if not subjects:
        raise UserError("No recording was given.")
    table = pd.concat([p.table.assign(dataset=NEW, subject=who) for who, p in prepared.items()])
    if distinct:
        _refuse_repeats(table)
        table[COLUMN] = signature_column(prepared.values())
    notes = [_for_decoder(notice) for notice in raised]
    for name in requested.events or () if events is not None else ():
        if all(class_of(event, Recipe(events={name: name}), tags=True) is None for event in met):
            text = f"No recording has the event {name}. Events found: {listed(sorted(met))}."
            notes.append(Notice("missing_event", text))
    if step is not None:
        table = table.assign(trial=table.groupby(["subject", "session", "run"]).cumcount(), window=0)
    known = replace(settled, events=None, classes=settled.targets.get(TARGET))
    table["label"] = table["label"].map(
        {name: class_of(name, known) or "" for name in table["label"].unique()}
    )
    trials = Trials(
        stacked([p.x for p in prepared.values()]),
        with_targets(table, settled),
        settled.channels or (),
        settled.sfreq,
        settled.predicted,
        dict(recipe),
        lookahead=looks_ahead(recipe) or any(p.lookahead for p in prepared.values()),
        warnings=tuple(Notices(notes)),
    )
    return with_places(trials, stride_of(recipe, step)) if recipe.get("neighbours") else trials


def plain_recipe(
    channels: Sequence[str], sfreq: float | None, n_times: int | None, targets: Mapping[str, Any]
) -> dict[str, Any]:
    """Return a recipe that filters nothing, for trials that came ready-made. Features have no `n_times`."""
    first = next(iter(targets.values()))
    if isinstance(first, Value):
        recipe = Recipe(target=first.name)
    else:
        recipe = Recipe(targets={name: tuple(classes) for name, classes in targets.items()})
    if n_times is None:
        return replace(recipe, channels=tuple(channels), features=True).to_json()
    if sfreq is None:
        raise UserError("The decoder was trained on arrays with no sampling rate, so it takes only arrays.")
    names = tuple(normalise_all(channels, "the decoder"))
    return replace(recipe, channels=names, sfreq=sfreq, window=(0, n_times / sfreq)).to_json()


def adapted(
    recipe: Mapping[str, Any],
    *,
    interpolate: bool,
    rename: Mapping[str, str] | None,
    unit: str | float | None,
    layout: Mapping[str, Any] | None = None,
) -> Recipe:
    """Return a stored recipe, with what the user says about the new recording."""
    stored = Recipe.from_json(recipe)
    if not stored.channels or not (stored.features or (stored.sfreq and stored.seconds)):
        raise UserError("The decoder does not say how its trials were made, so it takes only arrays.")
    return replace(
        stored,
        interpolate=True if interpolate and stored.interpolate in (False, "auto") else stored.interpolate,
        rename={**stored.rename, **(rename or {})},
        unit=parse_unit(unit, "unit") if unit else stored.unit,
        layout=dict(layout) if layout else stored.layout,
    )


def sliding(recipe: Recipe, step: float) -> Recipe:
    """Return the recipe for a window every `step` seconds from a recording's start."""
    if not (recipe.sfreq and recipe.seconds):
        raise UserError("The decoder takes feature vectors, so it cannot slide over a signal.")
    if not 1 - 1e-9 <= step * recipe.sfreq < float("inf"):
        raise UserError(
            f"The step cannot be {step:g} s: it must be one sample, {1 / recipe.sfreq:g} s, or more."
        )
    rules: dict[str, Any] = {"window": None, "reject_amplitude": None}
    if recipe.revision < 3:
        rules["reject_annotations"] = False
    if recipe.baseline:
        rules |= {"baseline": recipe.baseline_from(recipe.window[0] if recipe.window else 0), "stepped": True}
    return replace(recipe, sliding=(recipe.seconds, step), **rules)


def with_events(recipe: Recipe, events: Mapping[str, str] | Sequence[str] | None) -> Recipe:
    if events is None:
        return recipe
    if not isinstance(events, Mapping):
        names = [events] if isinstance(events, str) else events
        return replace(recipe, events=dict.fromkeys(map(str, names), ""), whole=False)
    classes = recipe.targets.get(TARGET, ())
    for name in events.values():
        if name and classes and not class_of(str(name), Recipe(classes=classes)):
            raise unknown("class in events", name, classes)
    return replace(recipe, events={str(event): str(name) for event, name in events.items()}, whole=False)


def naming_trials(recipe: Recipe) -> Recipe:
    """Return a recipe by which only trials have a `class_of`. With no events, class names are the trials."""
    if recipe.events:
        return recipe
    return replace(recipe, classes=recipe.classes or recipe.targets.get(TARGET, ()))


def _recordings(
    inputs: Any,
    recipe: Recipe,
    annotations: str | None,
    subject: str | None,
    file_names: Sequence[str],
    with_labels: Callable[[list[Item]], list[Item]],
    *,
    cued: bool,
    one_person: bool,
) -> Iterator[tuple[str, Recording, bool]]:
    given = list(inputs) if isinstance(inputs, list | tuple) else [inputs]
    paths = [os.fspath(one) for one in given if isinstance(one, str | os.PathLike)]
    if paths and len(paths) < len(given):
        raise UserError("Give either files or MNE objects, not both at once.")
    if annotations and not paths:
        raise UserError("annotations goes with files. Give an MNE object its events with set_annotations.")
    items = find(paths, recipe, training=False, annotations=annotations)
    if subject is None:
        states = recipe.targets.get(TARGET, ()) if recipe.whole and cued else ()
        items = with_ids_from_names(items, file_names, states)
    items = with_labels(items)
    for at, item in enumerate(items):
        alone = is_array(item) and subject is None and not one_person
        items[at] = replace(item, ids={"subject": stem(item) if alone else subject or NEW, **item.ids})
    if not cued and all(is_recording(item.path) for item in items):
        recipe = replace(recipe, layout=None)  # sliding windows need no trigger channel
    with closing(Opener(recipe)) as opener:
        for item in with_runs(items):
            yield item.ids["subject"], opener(item), table_gives_trials(item, recipe)
    for run, data in enumerate([] if paths else given, 1):
        yield subject or NEW, replace(_from_memory(data, f"recording {run}", recipe), run=str(run)), False


def _from_memory(data: Any, name: str, recipe: Recipe) -> Recording:
    if isinstance(data, Recording):
        return data
    import mne

    if isinstance(data, mne.io.BaseRaw | mne.BaseEpochs):
        return from_mne(data, name, recipe)
    raise UserError(f"A recording must be a path, or MNE's Raw or Epochs, not {type(data).__name__}.")


def _cued(recording: Recording, recipe: Recipe, listed_by_table: bool) -> Recording:
    """Return the recording with only such cues as the decoder should score."""
    if (recording.sfreq is None) != recipe.features:
        wanted = "feature vectors" if recipe.features else "signals"
        raise UserError(f"{recording.name} does not hold {wanted}, which the decoder takes.")
    cues = recording.cues
    named = naming_trials(recipe)
    known = (
        cues["event"]
        .map(lambda event: class_of(event, named, tags=recording.epoched) is not None)
        .astype(bool)
    )
    if recipe.events and not known.any():  # its events may be the class names themselves
        back = Recipe(events={name: event for event, name in recipe.events.items() if name})
        if (events := cues["event"].map(lambda name: class_of(name, back))).notna().any():
            cues, known = cues.assign(event=events.fillna(cues["event"])), events.notna()
            recording = replace(recording, cues=cues)
    if is_tiled(recording, recipe):
        labelled = labelled_cues(replace(recording, cues=cues[known]), recipe)
        return recording.with_cues(all_tiles(labelled, recording, recipe))
    if not recording.continuous or listed_by_table:
        if known.any() and len(other := cues["event"][~known & (cues["event"] != "")]):
            text = f"{recording.name}: left out the trials of other classes: {counted(other)}."
            warn(Notice("other_classes", text))
            return recording
        if known.any() or not (recipe.events or recipe.classes) or not any(cues["event"]):
            return recording
        text = f"{recording.name} has none of the decoder's classes, so its trials count as unlabelled."
        warn(Notice("other_classes", text))
        return replace(recording, cues=cues.assign(event=""))
    if recipe.whole or (recipe.ratings and not named.events and not named.classes):
        return _whole(recording)
    if not known.any():
        raise UserError(
            f"{recording.name} has none of the events {listed(named.events or named.classes or ())}. Events "
            f"found: {counted(cues['event'])}. Name those to score (events), or use sliding windows (step)."
        )
    if recipe.sliding and not recipe.window and not cues["duration"][known].any():
        raise UserError(
            f"The decoder slides over the length of each event, and those in {recording.name} have no "
            f"duration. Give them one, or slide over the whole recording with --step={recipe.sliding[1]:g}."
        )
    return recording.with_cues(cues[known])


def _for_decoder(notice: Notice) -> Notice:
    """Return the notice without advice to set an option that only training has."""
    return Notice(notice.kind, notice.text) if "--data.reject_annotations" in notice.fix else notice


def _refuse_repeats(table: pd.DataFrame) -> None:
    seen: dict[tuple[int, ...], str] = {}
    for (*_, source), rows in table.groupby(["subject", "session", "run", "source"], sort=False):
        if (sketches := tuple(rows["sketch"])) in seen:
            raise UserError(f"{seen[sketches]} and {source} hold the same signal. Give it once.")
        seen[sketches] = source


def _whole(recording: Recording) -> Recording:
    if not recording.continuous:
        raise UserError(f"{recording.name} is already cut into trials. Leave out the step.")
    return recording.with_cues(make_cues([""], 0.0, recording.seconds))


def _fitting(subject: str, recordings: Sequence[Recording], recipe: Recipe, sign: bool) -> Prepared:
    prepared = prepare(
        subject, recordings, replace(recipe, tiled=False), sign
    )  # their cues are tiles already
    if not recipe.sliding and prepared.recipe.window != recipe.window:
        raise UserError(
            f"The trials in {listed((recording.name for recording in recordings), 4)} are too short: the "
            f"decoder needs {list(recipe.window or ())} s from the cue."
        )
    return prepared

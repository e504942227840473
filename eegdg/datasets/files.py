"""The user's own recordings."""

import json
import os
import re
import shlex
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegdg.config.ids import Ids, parse_ids, select
from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, collected, warn
from eegdg.core.task import defines
from eegdg.core.trials import natural_sorted
from eegdg.datasets.cache import SubjectSource
from eegdg.datasets.cached_dataset import CachedDataset, Missing
from eegdg.datasets.covariates import with_columns_of_people
from eegdg.datasets.identity import Answer, People
from eegdg.datasets.person_labels import labelled, people_tables, with_target_of_people
from eegdg.datasets.study_name import study_name
from eegdg.datasets.task_events import task_events
from eegdg.io import bids
from eegdg.io.finding import find, format_of, is_array, with_runs
from eegdg.io.item import Item
from eegdg.io.layout import Layout
from eegdg.io.listing import is_listing, listed_columns
from eegdg.io.opening import Opener, table_gives_trials
from eegdg.io.pattern import fixed_folder
from eegdg.io.table import column_key, read_table
from eegdg.preprocessing.study.subject import Prepared
from eegdg.recording.carried import cue_column
from eegdg.recording.events import counted, labelled_cues, lacks_column
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording

_SURVEYED = 60
#: Events are inferred from this many files in a row, at this many places in the study.
_NEIGHBOURS, _PLACES = 4, 3


class Files(CachedDataset):
    """Your own recordings: EDF and all else that MNE reads, BIDS, MATLAB, XDF, headset text or `.npz`.

    path: a pattern with {subject}, {session}, {run} and {label}; a folder; a table that lists recordings;
        a file; or a list of these.
    people: who is who, where the names leave a doubt: `one_per_file`, `one_person`, `per_group` (ids start
        again in each group), `any_spelling` (`S01` is `s1`) or `as_named`.
    annotations: a pattern for files of events, such as hypnograms, with fields of `path`.
    layout: where a MATLAB, XDF or text file keeps its signal, trigger, labels, sfreq and channels.
    events: the class of each annotation, trigger code or label; or a list of those to take by name.
    labels: the table column or array that holds the classes, where it is not `label` or `y`.
    ratings: by table column or array, the threshold above which a rating is `high`.
    target: the table column, array or channel whose value is predicted, in place of classes.
    missing: the numbers or words in it that stand for no value, such as -1.
    sessions, runs, tasks: those to use, as lists and ranges.
    """

    name = "files"
    _fixed_ids = False
    #: Where its options are in the config.
    _key = "data"
    #: Whether a doubt about who is who is only reported, as it is when nothing is trained.
    only_looking = False

    def __init__(
        self,
        *,
        path: str | Path | list[str | Path],
        people: Answer | list[Answer] | None = None,
        annotations: str | Path | None = None,
        events: dict[str, str] | list[str] | None = None,
        labels: str | None = None,
        ratings: dict[str, float] | None = None,
        target: str | None = None,
        missing: Missing = None,
        layout: dict[str, Any] | None = None,
        sessions: Ids | None = None,
        runs: Ids | None = None,
        tasks: Ids | None = None,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self._paths = [str(one) for one in (path if isinstance(path, list) else [path])]
        if not self._paths or not all(self._paths):
            raise UserError("data.path is empty. Give a pattern such as 'study/S{subject}R{run}.edf'.")
        events = {name: name for name in events} if isinstance(events, list) else events
        if events is not None and not (events and all(events) and all(events.values())):
            raise UserError(f"data.events cannot be {events}. Give each a class: '{{T1: left, T2: right}}'.")
        if target and labels and column_key(labels) == column_key(target) and not events:
            labels = None  # The column holds values, and not classes as well.
        self.recipe = replace(self.recipe, events=events, labels=labels, ratings=ratings or {})
        self._choose_target(target, missing)
        self.recipe = replace(self.recipe, layout=Layout.parse(layout).to_json())
        chosen = {"session": sessions, "run": runs, "task": tasks}
        self._chosen = {key: parse_ids(ids, f"data.{key}s") for key, ids in chosen.items() if ids is not None}
        self._answers = [people] if isinstance(people, str) else people or []
        self._annotations = annotations and str(annotations)
        self._opener = Opener(self.recipe)
        self._whole = self._by_person = False
        #: The events of the files from which `data.events` was inferred, if it was.
        self._met: set[str] = set()
        self._unmarked: list[Item] = []

    def items(self, *, training: bool = True) -> list[Item]:
        """The chosen files, each with its subject, session and run."""
        items = find(self._paths, self.recipe, training=training, annotations=self._annotations or None)
        by_person = labelled(items, self._folder(), self.recipe, self._task.labels_people)
        items, self._by_person = by_person or items, bool(by_person)
        items = with_target_of_people(items, self._folder(), self.recipe)
        items = with_columns_of_people(items, self._folder(), self.recipe)
        nameless = {item.path: item for item in items if "subject" not in item.ids}
        items = self._people().named(items)
        items = self._selected(items, "subject", self.subjects)
        everyone = {item.ids["subject"] for item in items}
        items = with_runs(self._selected(items, "task", self._chosen.get("task")))
        for key in ("session", "run"):
            items = self._selected(items, key, self._chosen.get(key))
        if lost := natural_sorted(everyone - {item.ids["subject"] for item in items}):
            keys = " and ".join(f"data.{key}s" for key in self._chosen)
            text = f"Left out subject {listed(lost)}, with no recording in {keys}."
            warn(Notice("subject_left_out", text))
        tasks = natural_sorted({item.ids["task"] for item in items if "task" in item.ids})
        if len(tasks) > 1 and "task" not in self._chosen:
            text = f"The tasks {listed(tasks)} are used together."
            warn(Notice("several_tasks", text, "Choose among them with data.tasks."))
        # Files without labels are never tested, so it does not matter whose they are.
        if not self._unlabelled:
            for doubt in (*self._people().doubts(items, nameless), *self._labels_spelt_alike(items)):
                if training and not self.only_looking:
                    raise UserError(doubt)
                warn(Notice("who_is_who", doubt))
        return items

    def _folder(self) -> Path:
        """Return the folder that holds all of `data.path`."""
        return Path(os.path.commonpath([_root(path).absolute() for path in self._paths]))

    def _people(self) -> People:
        [first, *more] = self._paths
        by_pattern = not more and not os.path.isfile(os.path.expanduser(first))
        return People(
            self._answers, self._key, _root(first) if by_pattern else None, self._task.labels_people
        )

    def _labels_spelt_alike(self, items: Sequence[Item]) -> Iterator[str]:
        """Yield a message if `Rest` and `rest` in the files' names would be two classes."""
        labels = natural_sorted({event for item in items for event in item.marks.get("event", ())})
        usual: dict[str, str] = {}
        merged = {label: usual.setdefault(_spelling(label), label) for label in labels}
        pairs = [f"{name} and {label}" for label, name in merged.items() if name != label]
        if pairs and not (self.recipe.chooses_events or self.recipe.target or "as_named" in self._answers):
            flag = f"--{self._key}.events={shlex.quote(json.dumps(merged, ensure_ascii=False))}"
            yield f"The labels {listed(pairs, 3)} differ only in spelling. Give each its class, as in {flag}."

    def _sources(self) -> list[SubjectSource]:
        items = self.items()
        unmarked = [i for i in items if not is_array(i) and not table_gives_trials(i, self.recipe)]
        self._unmarked = [] if self.recipe.chooses_events or self.recipe.target else unmarked
        self._whole = all(
            table_gives_trials(item, self.recipe) and "onset" not in item.marks and not is_array(item)
            for item in items
        )
        subjects: dict[str, list[Item]] = {}
        for item in items:
            subjects.setdefault(item.ids["subject"], []).append(item)
        sources = []
        for subject in natural_sorted(subjects):
            own = subjects[subject]
            files = [file for item in own for file in (item.path, *bids.sidecars(item.path).values())]
            files += [file for item in own for file in item.annotations or ()]
            key = [
                [file.absolute() for file in files],
                [[i.name, i.ids, i.marks, i.person, i.rows] for i in own],
            ]
            key += [self._answers, self.only_looking and is_array(own[0])]
            key += sorted(self._met)
            sources.append(SubjectSource(subject, key, partial(self._read, own), files))
        return sources

    def _prepared(self, requested: Recipe) -> tuple[dict[str, Prepared], Recipe]:
        with closing(self._opener):
            self._infer_events()
            requested = replace(requested, events=requested.events or self.recipe.events)
            subjects, recipe = super()._prepared(requested)
        # A decoder's new files have no table of people, so its column would be looked for in vain.
        labels = None if self._by_person else recipe.labels
        return subjects, replace(recipe, whole=self._whole or recipe.whole, labels=labels)

    def _infer_events(self) -> None:
        """Take `data.events` from files across the study, where the task makes them plain."""
        recipe = self.recipe
        has_labels = recipe.labels and not self._task.maps_labels
        chosen = recipe.chooses_events or has_labels or recipe.label_columns
        if defines(self._task, "events") and not (chosen or self._unlabelled):
            cues = self._sample_of_cues()
            if cues and (events := task_events(self._task, cues)):
                self.recipe = replace(recipe, events=events)
                self._met = {event for table in cues for event in table["event"]}
        if self._met:
            events = self.recipe.events or {}
            met = {event: name for event, name in events.items() if event in self._met}
            pairs = listed((e if e == name else f"{e} is {name}" for e, name in met.items()), 8)
            text = f"The trials are taken from the events: {pairs}."
            warn(Notice("inferred_events", text, "data.events chooses others."))

    def _sample_of_cues(self) -> list[pd.DataFrame]:
        """Return the events of some files, or none where tables or arrays give labels that stay."""
        with collected():  # These files are read again, and raise their notices then.
            items = self.items()
            if not self._task.maps_labels and any(item.marks or is_array(item) for item in items):
                return []
            # Several neighbours at each place, since a person may have one file for each class.
            places = range(0, len(items), -(-len(items) // _PLACES))
            sample = dict.fromkeys(item for at in places for item in items[at : at + _NEIGHBOURS])
            return [self._opener(item).cues for item in sample]

    def _default_title(self) -> str:
        return study_name(_root(self._paths[0]))

    def _selected(self, items: list[Item], key: str, wanted: Sequence[str] | None) -> list[Item]:
        present = natural_sorted({item.ids[key] for item in items if key in item.ids})
        chosen = set(select(wanted, present, f"data.{key}s"))
        return items if wanted is None else [item for item in items if item.ids.get(key) in chosen]

    def _read(self, items: Sequence[Item]) -> Iterator[Recording]:
        if self._unlabelled:
            yield from map(self._opener, items)
            return
        eventless = []
        for item in items:
            with collected() as notices:
                recording = self._opener(item)
            for notice in notices:
                warn(notice)
            if not any(recording.cues["event"]):
                eventless.append(item)
                if absent := [notice for notice in notices if notice.kind == "layout_not_found"]:
                    raise UserError(f"{absent[0]} Correct data.layout.")
            if item in self._unmarked and not self._column_gives_trials(item, recording):
                raise self._no_events(self._unmarked)
            cues = labelled_cues(recording, self.recipe)
            self._check_labels(item, recording, cues)
            if len(eventless) == len(items) and not len(cues) and format_of(item.path) in ("matlab", "text"):
                raise UserError(f"Subject {item.ids['subject']} has no events.{self._opener.contents(item)}")
            known = {*self._met, *(self.recipe.events or ())}
            if self._met and (new := [e for e in recording.cues["event"] if e not in known])[2:]:
                text = f"{item.name} has events that other files lack, and that are not used: {counted(new)}."
                warn(Notice("unused_events", text, "If they are trials, give all classes in data.events."))
            if is_array(item) and not (self._answers or self.only_looking):
                self._people().check_labels(item, set(cues["label"]))
            yield recording

    def _check_labels(self, item: Item, recording: Recording, cues: pd.DataFrame) -> None:
        """Refuse trials that lack their class or a rating, and a recording that lacks the target."""
        if self.recipe.target:
            if lacks_column(recording, cues, self.recipe.target):
                raise self._no_target(item)
            return
        lacks = {f"{name} rating": ~np.isfinite(cues[cue_column(name)]) for name in self.recipe.ratings}
        for what, missing in (lacks or {"label": cues["label"] == ""}).items():
            if missing.any():
                raise UserError(
                    f"{item.name} has no {what} for trial {listed(np.flatnonzero(missing), 5)}."
                    f"{self._opener.contents(item)} Give classes as y or data.labels, a value to predict as "
                    "data.target, or ratings as --data.ratings='{NAME: THRESHOLD}'."
                )

    def _no_target(self, item: Item) -> UserError:
        """Return the error that shows every place in which the target was looked for."""
        places = [f"{item.name} has {self._opener.names(item)}"]
        paths = [Path(path).expanduser() for path in self._paths]
        for path in paths:
            if path.is_file() and format_of(path) == "text" and is_listing(path):
                places.append(f"{path.name} has {listed(listed_columns(path), 30)}")
        for table in people_tables(self._folder(), [item.path, *paths]):
            places.append(f"{table.path.name} has {listed(table.columns, 30)}")
        if events := bids.sidecars(item.path).get("events"):
            places.append(f"{events.name} has {listed(read_table(events, ['onset']).columns, 30)}")
        return UserError(
            f"data.target is {self.recipe.target}, which {item.name} lacks: {'; '.join(places)}. Name one of "
            f"these, or give each person's value in a participants.tsv in {self._folder()}."
        )

    def _column_gives_trials(self, item: Item, recording: Recording) -> bool:
        """Whether an option names a column of epochs' metadata or of BIDS events, so nothing is guessed."""
        if item.annotations:
            return bool(self.recipe.labels)
        if recording.epoched:
            return bool(self.recipe.labels or self.recipe.ratings) or format_of(item.path) == "matlab"
        if format_of(item.path) in ("matlab", "text") and not bids.sidecars(item.path):
            return bool(self.recipe.labels or Layout.parse(self.recipe.layout).labels)
        return bool(self.recipe.labels) and "events" in bids.sidecars(item.path)

    def _no_events(self, items: Sequence[Item]) -> UserError:
        events = [event for item in items[:_SURVEYED] for event in self._opener(item).cues["event"]]
        where = f" in the first {_SURVEYED} files" if len(items) > _SURVEYED else ""
        if not events:
            with collected() as notices:
                self._opener(items[0])
            why = "".join(f" {notice}" for notice in notices)
            return UserError(
                f"data.events is required, but {listed((item.name for item in items), 4)} holds no events."
                f"{why}{self._opener.contents(items[0])} To give each whole file a class, put {{label}} in "
                "data.path, or list the recordings in a CSV table with a label column as data.path. If the "
                "events are in files of their own, give their pattern as data.annotations."
            )
        return UserError(
            f"data.events is required: it says which events are trials. Found{where}: {counted(events)}. "
            "Give each a class, as in --data.events='{EVENT: left, OTHER: right}'."
        )


def _root(path: str) -> Path:
    """The folder that a path names, or that it starts with."""
    return Path(path).expanduser() if os.path.isdir(os.path.expanduser(path)) else fixed_folder(path)


def _spelling(label: str) -> str:
    return re.sub(r"(?<![0-9.,])0+(?=[0-9])", "", label).casefold().rstrip(".,;")

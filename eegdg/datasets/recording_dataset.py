"""The class with which a third party adds a dataset of recordings."""

import inspect
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import joblib

from eegdg.config.ids import Ids, parse_ids, select
from eegdg.core.errors import UserError, unknown
from eegdg.datasets.cache import SubjectSource
from eegdg.datasets.cached_dataset import CachedDataset, Missing
from eegdg.io.formats.mne_formats import from_mne
from eegdg.io.read_errors import reading
from eegdg.recording.events import counted, labelled_cues, lacks_column
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording
from eegdg.runtime.source_hash import is_certain, source_hash


class RecordingDataset(CachedDataset):
    """A dataset of MNE recordings. Set `events`, and define `subject_ids` and `recordings`.

    It then takes every `data.*` option, is cached, can be part of `combined`, and its decoders read raw
    files. For options of your own, give it an `__init__` that passes `**options` on to this one.

    A subject's trials come from the cache only if `recordings` gives what it gave before. Define `files` as
    well, and `recordings` is not even called until a file, an option or the dataset's code changes.

    Parameters
    ----------
    events : dict of str to str or list of str, optional
        Replaces the class's own `events`.
    sessions, runs : str or list of str, optional
        Those to use, as lists and ranges such as `1-3`. By default all.
    layout : dict, optional
        `{trigger: NAME}` names the trigger channel, where it has an unusual name.
    target : str, optional
        The value to predict, in place of classes: one that `recordings` gives with each recording, a column
        of the epochs' metadata, or a channel.
    missing : float or str, or a list of them, optional
        What stands for no value in the target, such as -1.
    **options
        `subjects`, `title` and the preprocessing keys, such as `band` and `window`.

    Attributes
    ----------
    events : dict of str to str
        The class of each annotation or trigger code. Other events are not trials.
    name : str
        What tables and the cache call the dataset. By default the name of the class, in lower case.

    Examples
    --------
    >>> import eegdg, mne, numpy as np
    >>> class MyStudy(eegdg.RecordingDataset):
    ...     events = {"T1": "left", "T2": "right"}
    ...
    ...     def subject_ids(self):
    ...         return ["1", "2"]
    ...
    ...     def recordings(self, subject):  # yours would call mne.io.read_raw
    ...         volts = np.random.default_rng(int(subject)).normal(0, 1e-5, (4, 2000))
    ...         raw = mne.io.RawArray(volts, mne.create_info(["C3", "Cz", "C4", "Pz"], 160, "eeg"))
    ...         yield "1", "1", raw.set_annotations(mne.Annotations([1, 6], 0, ["T1", "T2"]))
    >>> trials = MyStudy(band=(8, 30), window=(0, 2)).load()
    >>> trials.x.shape, trials.classes
    ((4, 4, 200), ('left', 'right'))
    """

    events: Mapping[str, str] | Sequence[str] = {}

    def __init__(
        self,
        *,
        events: dict[str, str] | list[str] | None = None,
        sessions: Ids | None = None,
        runs: Ids | None = None,
        layout: dict[str, Any] | None = None,
        target: str | None = None,
        missing: Missing = None,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self.name = self.name or type(self).__name__.lower()
        for key in set(layout or ()) - {"trigger", "step"}:
            raise unknown("key", f"data.layout.{key}", ["data.layout.trigger", "data.layout.step"])
        self._choose_target(target, missing)
        self.recipe = replace(self.recipe, layout=layout or None)
        self._given_events = events
        chosen = {"sessions": sessions, "runs": runs}
        self._chosen_ids = {
            key: None if ids is None else parse_ids(ids, f"data.{key}") for key, ids in chosen.items()
        }

    def subject_ids(self) -> list[str]:
        """Give the ids of all subjects, from which `data.subjects` chooses.

        Returns
        -------
        list of str
        """
        raise NotImplementedError(f"{type(self).__name__} must define subject_ids.")

    def recordings(self, subject: str) -> Iterable[tuple[Any, ...]]:
        """Give one subject's recordings, in time order.

        Parameters
        ----------
        subject : str
            One of `subject_ids`.

        Returns
        -------
        iterable of (str, str, mne.io.Raw)
            The session, the run and the unfiltered recording, in volts as usual in MNE. Epochs will do too.
            A fourth entry may give values for `data.target`, as in `{"age": 31}`: each is one number, one
            for each event or epoch, or a series that runs beside the signal.
        """
        raise NotImplementedError(f"{type(self).__name__} must define recordings.")

    def files(self, subject: str) -> Iterable[str | os.PathLike[str]]:
        """Optionally, name all that `recordings` reads for a subject, so that the cache need not call it.

        Parameters
        ----------
        subject : str
            One of `subject_ids`.

        Returns
        -------
        iterable of str or Path
            Files and folders, tables of labels too. If there are none, `recordings` is called at each load.
        """
        return ()

    def _requested(self) -> Recipe:
        given = self._given_events or self.events
        pairs = given.items() if isinstance(given, Mapping) else zip(given, given, strict=True)
        events = {str(event): str(name) for event, name in pairs}
        if events and (self.recipe.classes or not self.recipe.target):
            self._choose_classes(list(dict.fromkeys(events.values())))
        return replace(self.recipe, events=events or None)

    def _sources(self) -> list[SubjectSource]:
        given = list(self.subject_ids())
        ids = {str(subject): subject for subject in given}
        if not given or len(ids) < len(given):
            raise UserError(f"subject_ids of {type(self).__name__} must give each id once, not {given}.")
        chosen = select(self.subjects, list(ids), "data.subjects")
        files = {subject: self._declared_files(ids[subject]) for subject in chosen}
        # Its paths may be relative.
        key = [type(self).__qualname__, Path.cwd(), self._chosen_ids]
        state = self._state() if any(files.values()) else None
        sources = []
        for subject, own in files.items():
            if state and own:
                read = partial(self._read_subject, ids[subject])
                sources.append(SubjectSource(subject, [*key, state, own], read, own))
            else:
                sources.append(self._source_by_contents(ids[subject], key))
        return sources

    def _declared_files(self, subject: str) -> list[Path]:
        try:
            inspect.signature(self.files).bind(subject)
        except TypeError:  # a subclass may have given that name to something else
            return []
        named = self.files(subject) or ()
        paths = [Path(named)] if isinstance(named, str | os.PathLike) else list(map(Path, named))
        return sorted(
            {file.absolute() for path in paths for file in (path, *path.rglob("*")) if file.is_file()}
        )

    def _state(self) -> str | None:
        """Hash the dataset's code and attributes, or return None if they cannot be compared."""
        # A subclass may have a `task` of its own.
        ours = {*vars(RecordingDataset()), *dir(CachedDataset)} - {"task"}
        attributes = {}
        for owner in (*reversed(type(self).__mro__), self):
            for name, value in vars(owner).items():
                is_method = inspect.isroutine(value) or isinstance(value, property)
                if name not in ours and not name.startswith("__") and (owner is self or not is_method):
                    attributes[name] = value
        attributes_hash, code = _value_hash(attributes), source_hash(type(self))
        if not attributes_hash or (code and not is_certain(code)):
            return None
        return f"{code} {attributes_hash}"

    def _source_by_contents(self, subject: str, key: Any) -> SubjectSource:
        """Return a source that asks for the recordings at each load, since any file may have shaped them."""
        hashes: list[str] = []

        def read() -> Iterator[Recording]:
            hashes.clear()
            return self._read_subject(subject, hashes)

        def contents() -> str:
            if not hashes:
                hashes.extend(_contents_hash(*entry) for entry in self._entries(subject))
            return " ".join(hashes)

        return SubjectSource(str(subject), key, read, contents=contents)

    def _entries(self, subject: str) -> Iterator[tuple[Any, Any, Any, Mapping[str, Any]]]:
        import mne

        with mne.use_log_level("warning"):
            for entry in self.recordings(subject) or ():
                parts: list[Any] = [*entry, {}] if isinstance(entry, tuple | list) else []
                if len(parts) not in (4, 5) or not isinstance(parts[3], Mapping):
                    raise UserError(
                        f"recordings of {type(self).__name__} must give (session, run, raw), "
                        f"not {entry!r:.80}."
                    )
                yield parts[0], parts[1], parts[2], parts[3]

    def _read_subject(self, subject: str, hashes: list[str] | None = None) -> Iterator[Recording]:
        """Yield the chosen recordings, and add the hash of each one that `recordings` gives to `hashes`."""
        found = []
        recipe = self._requested()
        for session, run, data, values in self._entries(subject):
            if hashes is not None:
                hashes.append(_contents_hash(session, run, data, values))
            name = f"subject {subject}, session {session}, run {run}"
            with reading(Path(next(iter(_named_files(data)), "."))):
                recording = from_mne(data, name, recipe, values)
            if recipe.target and lacks_column(recording, labelled_cues(recording, recipe), recipe.target):
                raise UserError(
                    f"data.target is {recipe.target}, which {name} lacks. Let `recordings` give it, as in "
                    f"`yield session, run, raw, {{{recipe.target!r}: value}}`, or name a channel or metadata."
                )
            files = (*recording.files, *_named_files(data))
            found.append(replace(recording, session=str(session), run=str(run), files=files))
        if not found:
            raise UserError(
                f"{type(self).__name__} gives no recording for subject {subject}. See data.subjects."
            )
        for key, wanted in self._chosen_ids.items():
            ids = [getattr(recording, key[:-1]) for recording in found]
            kept = select(wanted, list(dict.fromkeys(ids)), f"data.{key} (subject {subject})")
            found = [recording for recording, own in zip(found, ids, strict=True) if own in kept]
        if not (recipe.chooses_events or recipe.target):
            events = counted(event for recording in found for event in recording.cues["event"])
            raise UserError(
                f"{type(self).__name__} does not say which events are trials. Found: {events}. Give each a "
                "class in its attribute `events`, or in data.events."
            )
        yield from found


def _named_files(data: Any) -> list[Path]:
    return [Path(name) for name in getattr(data, "filenames", ()) if isinstance(name, str | os.PathLike)]


def _contents_hash(session: Any, run: Any, data: Any, values: Mapping[str, Any]) -> str:
    """Hash a recording's header, events and signal. A signal that is still in its files is left to those."""
    in_files = _named_files(data) and all(path.is_file() for path in _named_files(data))
    signal = None
    if hasattr(data, "get_data") and not (getattr(data, "preload", False) or in_files):
        signal = data.get_data()
    return _value_hash((str(session), str(run), data, signal, values)) or uuid.uuid4().hex


def _value_hash(value: Any) -> str | None:
    """Return a hash that is the same in every process, or None for what cannot be pickled."""
    try:
        return joblib.hash(value, "sha1")
    except Exception:  # pickling runs the object's own code, which may raise anything
        return None

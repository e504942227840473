"""The class with which a third party adds a dataset of recordings."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from eegdg.core.errors import UserError, unknown
from eegdg.core.ids import Ids, parse_ids, select
from eegdg.data.cache import SubjectSource
from eegdg.data.cached_dataset import CachedDataset
from eegdg.data.fingerprint import fingerprint
from eegdg.data.io.mne_formats import from_mne
from eegdg.data.io.read_errors import reading
from eegdg.data.prepare.events import counted
from eegdg.data.recipe import Recipe
from eegdg.data.recording import Recording


class RecordingDataset(CachedDataset):
    """A dataset of MNE recordings. Set `events`, and define `subject_ids` and `recordings`.

    It then takes every `data.*` option, is cached, can be part of `combined`, and its decoders read raw
    files. For options of your own, give it an `__init__` that passes `**options` on to this one.

    The cache holds a subject's trials until the options, the dataset's code or attributes, or a file that
    `recordings` opened changes.

    Parameters
    ----------
    events : dict of str to str or list of str, optional
        Replaces the class's own `events`.
    sessions, runs : str or list of str, optional
        Those to use, as lists and ranges such as `1-3`. By default all.
    layout : dict, optional
        `{trigger: NAME}` names the trigger channel, where it has an unusual name.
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
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self.name = self.name or type(self).__name__.lower()
        for key in set(layout or ()) - {"trigger"}:
            raise unknown("key", f"data.layout.{key}", ["data.layout.trigger"])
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

    def recordings(self, subject: str) -> Iterable[tuple[str, str, Any]]:
        """Give one subject's recordings, in time order. It is not called for a subject in the cache.

        Parameters
        ----------
        subject : str
            One of `subject_ids`.

        Returns
        -------
        iterable of (str, str, mne.io.Raw)
            The session, the run and the unfiltered recording, in volts as usual in MNE. Epochs will do too.
        """
        raise NotImplementedError(f"{type(self).__name__} must define recordings.")

    def _requested(self) -> Recipe:
        given = self._given_events or self.events
        pairs = given.items() if isinstance(given, Mapping) else zip(given, given, strict=True)
        events = {str(event): str(name) for event, name in pairs}
        if events:
            self._choose_classes(list(dict.fromkeys(events.values())))
        return replace(self.recipe, events=events or None)

    def _sources(self) -> list[SubjectSource]:
        given = list(self.subject_ids())
        ids = {str(subject): subject for subject in given}
        if not given or len(ids) < len(given):
            raise UserError(f"subject_ids of {type(self).__name__} must give each id once, not {given}.")
        # A subclass may have a `task` of its own.
        ours = {*vars(RecordingDataset()), *dir(CachedDataset)} - {"task"}
        own = {key: value for key, value in vars(self).items() if key not in ours}
        code = fingerprint([kind for kind in type(self).__mro__ if kind not in RecordingDataset.__mro__], own)
        # Its paths may be relative.
        key = [code, Path.cwd(), self._chosen_ids]
        return [
            SubjectSource(subject, [subject, *key], partial(self._read_subject, ids[subject]), watched=True)
            for subject in select(self.subjects, list(ids), "data.subjects")
        ]

    def _read_subject(self, subject: str) -> Iterator[Recording]:
        import mne

        with mne.use_log_level("warning"):
            found = [self._converted(entry, subject) for entry in self.recordings(subject) or ()]
        if not found:
            raise UserError(
                f"{type(self).__name__} gives no recording for subject {subject}. See data.subjects."
            )
        for key, wanted in self._chosen_ids.items():
            ids = [getattr(recording, key[:-1]) for recording in found]
            kept = select(wanted, list(dict.fromkeys(ids)), f"data.{key} (subject {subject})")
            found = [recording for recording, own in zip(found, ids, strict=True) if own in kept]
        if not (self._given_events or self.events or self.recipe.classes):
            events = counted(event for recording in found for event in recording.cues["event"])
            raise UserError(
                f"{type(self).__name__} does not say which events are trials. Found: {events}. Give each a "
                "class in its attribute `events`, or in data.events."
            )
        yield from found

    def _converted(self, entry: Any, subject: str) -> Recording:
        if not isinstance(entry, tuple | list) or len(entry) != 3:
            raise UserError(
                f"recordings of {type(self).__name__} must give (session, run, raw), not {entry!r:.80}."
            )
        session, run, data = entry
        name = f"subject {subject}, session {session}, run {run}"
        with reading(Path(next(filter(None, getattr(data, "filenames", ())), "."))):
            recording = from_mne(data, name, layout=self.recipe.layout)
        return replace(recording, session=str(session), run=str(run))

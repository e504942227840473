"""Datasets that MOABB reads. It is imported only for subjects that are not in the cache."""

import hashlib
import json
import logging
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

from eegdg.config.ids import Ids, parse_ids, select
from eegdg.core.errors import UserError, listed, unknown
from eegdg.datasets.cache import FORMAT, SubjectSource
from eegdg.datasets.cached_dataset import CachedDataset
from eegdg.datasets.public.download import data_root, missing_files, mne_data, trouble_with
from eegdg.io.formats.mne_objects import from_raw
from eegdg.io.read_errors import out_of_memory
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording
from eegdg.runtime.files import cache_folder, safe_name, write_json

_PARADIGMS = ("imagery", "p300", "ssvep")
_ERP = ("NonTarget", "Target")


class ThroughMoabb(CachedDataset):
    """A subclass names MOABB's class and its subjects, and where it knows them, the files and server.

    sessions: those to use, as lists and ranges. By default all.
    """

    moabb_name = ""
    sign: str | None = None
    url = ""
    everyone: Sequence[int] = ()

    def __init__(self, *, sessions: Ids | None = None, **options: Any) -> None:
        super().__init__(**options)
        self._sessions = None if sessions is None else parse_ids(sessions, "data.sessions")
        self.arguments: dict[str, Any] = {}

    def files(self, subject: int) -> list[str]:
        """Where MOABB keeps a subject, from the data folder."""
        return []

    def named(self, keys: Sequence[str]) -> list[str]:
        """Our names for a subject's sessions, or a session's runs. MOABB's change between versions."""
        return [str(number) for number in range(1, len(keys) + 1)]

    def adjusted(self, recording: Recording) -> Recording:
        return recording

    def _sources(self) -> list[SubjectSource]:
        root, key = data_root(self.sign), [self.moabb_name, self.arguments, self._sessions]
        return [
            SubjectSource(
                who, key, partial(self._read, int(who)), [root / f for f in self.files(int(who))], root
            )
            for who in select(self.subjects, [str(number) for number in self.everyone], "data.subjects")
        ]

    def _fetch(self, sources: Sequence[SubjectSource]) -> None:
        lacking = [source for source in sources if not all(path.is_file() for path in source.files)]
        lacking = [source for source in lacking if not self._from_mirror(int(source.subject))]
        missing = [path for source in lacking for path in source.files if not path.is_file()]
        if missing and (trouble := trouble_with(self.url)):
            raise missing_files(self.moabb_name, missing, self.url, trouble)

    def _from_mirror(self, subject: int) -> bool:
        """Tell whether the user's MOABB keeps a subject in its store of the NEMAR mirror, or is set to."""
        dataset, root = self.dataset(), data_root(self.sign)
        from moabb import get_download_provider
        from moabb.datasets.download import nemar_sourcedata_is_local, nemar_store

        files = [root / name for name in self.files(subject)]
        if not getattr(dataset, "nemar_id", None) or (files and all(path.is_file() for path in files)):
            return False
        with _quiet():
            if (provider := get_download_provider()) != "auto":
                return bool(provider == "nemar")
            store = nemar_store(dataset.code, dataset.nemar_id, data_root(dataset.code))
            names = [subject, (dataset.nemar_subject_template or "{subject}").format(subject=subject)]
            return bool(nemar_sourcedata_is_local(store, names))

    def dataset(self) -> Any:
        with _quiet():
            from moabb import datasets

            kinds = {name: kind for name, kind in vars(datasets).items() if hasattr(kind, "data_path")}
            kinds = {name: kind for name, kind in kinds.items() if isinstance(kind, type)}
            name = next((name for name in kinds if _plain(name) == _plain(self.moabb_name)), None)
            if name is None:
                raise unknown("MOABB dataset in data.dataset", self.moabb_name, kinds)
            try:
                return kinds.get(self.moabb_name, kinds[name])(**self.arguments)
            except (TypeError, ValueError) as error:
                raise UserError(f"MOABB's {name} refuses data.arguments={self.arguments}: {error}") from None

    def _default_title(self) -> str:
        return self.moabb_name

    def _read(self, subject: int) -> Iterator[Recording]:
        from requests import RequestException

        root, dataset = data_root(self.sign), self.dataset()
        files = [root / name for name in self.files(subject)]
        try:
            root.mkdir(parents=True, exist_ok=True)
            mirror = self._from_mirror(subject)
            with _quiet(), mne_data(self.sign, root, mirror=mirror):
                sessions = dataset.get_data([subject])[subject]
                files = files or _paths(dataset.data_path(subject))
        except UserError:
            raise
        except MemoryError:
            raise out_of_memory(f"subject {subject} of {self.moabb_name}") from None
        except RequestException as error:
            url = getattr(error.request, "url", "its server")
            wanted = files or [root / f"subject {subject}"]
            raise missing_files(self.moabb_name, wanted, url, f"failed ({type(error).__name__})") from None
        except Exception as error:
            raise UserError(
                f"MOABB cannot load subject {subject} of {self.moabb_name} ({type(error).__name__}: "
                f"{str(error)[:300]}). If a file is truncated, delete it, and it will be downloaded "
                f"again: {listed(files) or root}."
            ) from error
        keys = dict(zip(self.named(list(sessions)), sessions, strict=True))
        for session in select(self._sessions, list(keys), f"data.sessions (subject {subject})"):
            runs = sessions.pop(keys[session])
            for run, key in zip(self.named(list(runs)), list(runs), strict=True):
                # MOABB has turned the triggers into annotations at the cues, named after the classes.
                recording = from_raw(runs.pop(key), f"session {session}, run {run}")
                yield self.adjusted(replace(recording, session=session, run=run, files=tuple(files)))


class Moabb(ThroughMoabb):
    """Any motor-imagery, P300 or SSVEP dataset of MOABB's, with its classes, sessions and window.

    P300 windows count from the stimulus, and the others from the start of MOABB's interval. P300 and SSVEP
    are tested only on MOABB's fake dataset. MOABB checks no checksum or certificate when it downloads.

    dataset: its class name in `moabb.datasets`.
    arguments: for that class, such as `{accept: true}`.
    window: `auto` is the dataset's own.
    """

    def __init__(
        self,
        *,
        dataset: str,
        arguments: dict[str, Any] | None = None,
        window: tuple[float, float] | Literal["auto"] | None = "auto",
        **options: Any,
    ) -> None:
        if window != "auto":
            options["window"] = window
        super().__init__(**options)
        self.moabb_name, self.name, self.arguments = dataset, safe_name(dataset.lower()), arguments or {}
        self._own_window = window == "auto"
        self._lead = 0.0

    def named(self, keys: Sequence[str]) -> list[str]:
        return list(keys)

    def _requested(self) -> Recipe:
        facts = self._facts()
        self.everyone = facts["subjects"]
        erp = facts["paradigm"] == "p300"
        self._choose_classes(facts["classes"], _ERP if erp and {*_ERP} <= {*facts["classes"]} else None)
        start, stop = facts["interval"]
        self._lead = start if erp else 0.0
        window = (start, stop) if erp else (0.0, stop - start)
        return replace(self.recipe, window=window) if self._own_window else self.recipe

    def adjusted(self, recording: Recording) -> Recording:
        """MOABB puts a cue where its interval starts. An ERP is timed from its stimulus, so move it back."""
        assert recording.sfreq
        cues = recording.cues
        shift = (
            int(self._lead * recording.sfreq)
            / recording.sfreq
            * cues["event"].isin(self.recipe.classes or ())
        )
        return replace(recording, cues=cues.assign(onset=cues["onset"] - shift))

    def _facts(self) -> dict[str, Any]:
        key = hashlib.sha256(json.dumps([FORMAT, version("moabb"), self.arguments]).encode()).hexdigest()[:20]
        path = cache_folder(self.cache) / self.name / f"dataset-{key}.json"
        with suppress(OSError, ValueError):
            return json.loads(path.read_text("utf-8"))
        dataset = self.dataset()
        if dataset.paradigm not in _PARADIGMS:
            raise UserError(
                f"data.dataset names {self.moabb_name}, a {dataset.paradigm} dataset, not motor imagery, "
                "P300 or SSVEP."
            )
        facts = {
            "subjects": [int(subject) for subject in dataset.subject_list],
            "classes": list(dataset.event_id),
            "paradigm": dataset.paradigm,
            "interval": [float(seconds) for seconds in dataset.interval],
        }
        with suppress(OSError):
            write_json(path, facts)
        return facts


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, name)).lower()


def _paths(found: Any) -> list[Path]:
    if isinstance(found, str | os.PathLike):
        return [Path(found)]
    return [path for one in found for path in _paths(one)] if isinstance(found, list | tuple) else []


@contextmanager
def _quiet() -> Iterator[None]:
    import mne

    logger = logging.getLogger("moabb")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
            yield
    finally:
        logger.setLevel(level)

"""Prepared trials on disk: one memory-mapped entry per subject and recipe.

An entry is a folder with `entry.json` and the array that it names. The JSON is written last, and
holds the size, times and hash of the array and of every source file, so damage and change both show.
"""

import hashlib
import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegdg.core.arrays.large_arrays import pieces
from eegdg.core.arrays.lazy_array import LazyArray
from eegdg.core.errors import UserError
from eegdg.core.notices import Notices, collected
from eegdg.core.task import Task
from eegdg.io.read_errors import out_of_memory
from eegdg.preprocessing.study.subject import Prepared, prepare
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording
from eegdg.runtime.files import atomic, remove_partial, write_text
from eegdg.runtime.locks import exclusive
from eegdg.runtime.source_hash import source_hash
from eegdg.runtime.unchanged import status_of, while_unchanged

#: Raise this when the same files and recipe would give other trials.
FORMAT = 10
_VERSION = version("eegdg")


@dataclass(frozen=True, eq=False)
class SubjectSource:
    """Where one subject's recordings come from.

    key: as JSON, all that decides what `read` gives, other than the content of files.
    files: those known before reading. The recordings name any others.
    root: the folder of a public dataset. Its entries stay valid where the files are absent.
    contents: a hash of what `read` gives, for a source whose key and files may not tell all its inputs.
    """

    subject: str
    key: Any
    read: Callable[[], Iterable[Recording]]
    files: Sequence[Path] = ()
    root: Path | None = None
    contents: Callable[[], str] = str


def allow_open(entries: int) -> None:
    """Raise the process's limit on open files if need be: every memory map holds one."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = 2 * entries + 256
        if 0 <= soft < wanted:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted if hard < 0 else min(wanted, hard), hard))


class CachedSubject:
    """One subject's entry in the cache. `task` is one that has a say in the cues."""

    def __init__(self, folder: Path, source: SubjectSource, recipe: Recipe, task: Task | None = None) -> None:
        task_name = task and type(task).__qualname__
        key = json.dumps(
            [FORMAT, _VERSION, source.subject, source.key, recipe.to_json(), task_name], default=str
        )
        self.folder = folder / _hash(key)[:20]
        self._source, self._recipe, self._task = source, recipe, task

    def get(self) -> Prepared:
        """The subject's trials, prepared first if the entry is missing, damaged or out of date."""
        if found := self.read():
            return found
        with ExitStack() as held:
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
                held.enter_context(exclusive(self.folder / "lock"))
            except OSError as error:
                raise self._unwritable(error) from None
            try:
                return self.read() or self._build()
            except MemoryError:
                raise out_of_memory(f"the recordings of subject {self._source.subject}") from None

    def read(self) -> Prepared | None:
        try:
            checksum, _, text = (self.folder / "entry.json").read_text("utf-8").partition("\n")
            if checksum != _hash(text):
                return None
            meta = json.loads(text)
            array = self.folder / meta["array"]
            stamps = [(array, meta["stamp"]), *((self._path(name), s) for name, s in meta["sources"].items())]
            if self._source.root:
                stamps = [(path, stamp) for path, stamp in stamps if path == array or path.exists()]
            if not all(_unchanged(path, stamp) for path, stamp in stamps):
                return None
            if meta["contents"] != self._contents():
                return None
            if json.dumps(meta) != text:
                with suppress(OSError):  # new times for the same content; saves hashing it next time
                    self._write(meta)
            return self._opened(meta)
        except (OSError, ValueError):
            return None

    def _build(self) -> Prepared:
        # Stamped before reading, so that a file that changes meanwhile is read again next time.
        stamps = {path: _stamp(path) for path in self._source.files if path.is_file()}

        def read() -> Iterator[Recording]:
            for recording in self._source.read():
                for path in {*self._source.files, *recording.files} - stamps.keys():
                    if path.is_file():
                        stamps[path] = _stamp(path)
                yield recording

        with collected() as notices:
            prepared = prepare(self._source.subject, read(), self._recipe, task=self._task)
        array = self.folder / f"{prepared.digest[:16]}.npy"
        try:
            remove_partial(self.folder)
            _save(array, prepared.x)
            meta = {
                "array": array.name,
                "stamp": _stamp(array),
                "sources": {self._name(path): stamp for path, stamp in stamps.items()},
                "contents": self._contents(),
                "table": prepared.table.to_dict("list"),
                "recipe": prepared.recipe.to_json(),
                "lookahead": prepared.lookahead,
                "notices": notices.to_json(),
                "digest": prepared.digest,
                "signatures": prepared.signatures,
                "surveys": prepared.surveys,
                "background": prepared.background,
            }
            self._write(meta)
        except OSError as error:
            raise self._unwritable(error) from None
        for old in set(self.folder.glob("*.npy")) - {array}:
            with suppress(OSError):  # Windows keeps a file that another process has mapped
                old.unlink()
        return self._opened(meta)

    def _contents(self) -> list[str | None]:
        """Return what else must be as it was: the source's contents, and the code of the task."""
        return [self._source.contents(), source_hash(type(self._task)) if self._task else None]

    def _opened(self, meta: dict[str, Any]) -> Prepared:
        x = np.load(self.folder / meta["array"], mmap_mode="r")
        recipe = Recipe.from_json(meta["recipe"])
        table = pd.DataFrame(meta["table"])
        stored = {key: meta[key] for key in ("lookahead", "digest", "signatures", "surveys", "background")}
        return Prepared(x, table, recipe, notices=tuple(Notices(meta["notices"])), **stored)

    def _write(self, meta: dict[str, Any]) -> None:
        text = json.dumps(meta)
        write_text(self.folder / "entry.json", f"{_hash(text)}\n{text}")

    def _name(self, path: Path) -> str:
        root = self._source.root
        return str(path.relative_to(root) if root and path.is_relative_to(root) else path.absolute())

    def _path(self, name: str) -> Path:
        return (self._source.root or Path()) / name

    def _unwritable(self, error: OSError) -> UserError:
        return UserError(
            f"Cannot write to the cache at {self.folder.parents[2]}: {error.strerror}. "
            "Choose another folder with --cache or EEGDG_CACHE."
        )


def file_hash(path: Path) -> str:
    return while_unchanged(_content_hash, path.absolute())  # one file may hold every subject


def _content_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _save(path: Path, x: np.ndarray | LazyArray) -> None:
    with atomic(path) as partial, partial.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f4", "fortran_order": False, "shape": x.shape})
        for rows in pieces(len(x), math.prod(x.shape[1:])):
            file.write(np.ascontiguousarray(x[rows], "<f4").data)


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _stamp(path: Path) -> dict[str, Any]:
    try:
        return {"status": status_of(path), "hash": file_hash(path)}
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}.") from None


def _unchanged(path: Path, stamp: dict[str, Any]) -> bool:
    """Whether the file has the stamp's content. Updates the stamp's times."""
    before, stamp["status"] = stamp["status"], status_of(path)
    return before == stamp["status"] or (before[0] == stamp["status"][0] and file_hash(path) == stamp["hash"])

"""Files: writes that are whole or absent whenever the process dies, safe names, and users' encodings."""

import codecs
import hashlib
import json
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from eegdg.core.errors import UserError
from eegdg.runtime.private_cache import private_cache

#: The hashes of this process's outputs for which the cache could take no receipt.
_WRITTEN: set[str] = set()


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a path beside `path` to write a file or folder to, and move it into place on success."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".partial-{uuid.uuid4().hex[:8]}-{path.name}")
    old = partial.with_name(f"{partial.name}-old")
    try:
        yield partial
        if partial.is_dir() and path.is_dir():
            os.replace(path, old)  # deleting it in place could leave half of it
        os.replace(partial, path)
    finally:
        remove(partial)
        remove(old)


def cache_folder(chosen: str | None) -> Path:
    return private_cache(chosen)


def remove_partial(folder: Path, deep: bool = True) -> None:
    """Delete what killed writers left under `folder`. The caller must be its only writer."""
    for path in list((folder.rglob if deep else folder.glob)(".partial-*")):
        remove(path)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8")


def write_json(path: Path, value: Any) -> None:
    write_text(path, json_text(value))


def json_text(value: Any) -> str:
    return json.dumps(value, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def write_output(path: Path, content: bytes, fix: str = "Choose another --out.") -> None:
    """Write a file for the user, and refuse to replace one that the user may have changed."""
    check_output(path, content, fix)
    with atomic(path) as partial:
        partial.write_bytes(content)
    remember_output(content)


def check_output(path: Path, content: bytes | None = None, fix: str = "Choose another --out.") -> None:
    """Raise a UserError unless `may_replace` holds. `fix` ends its message."""
    if not may_replace(path, content):
        raise UserError(f"{path} exists, and may hold changes of yours, so it is not replaced. {fix}")


def may_replace(path: Path, content: bytes | None = None) -> bool:
    """Return whether a file is absent, is empty, holds `content` already, or is exactly as eegdg wrote it."""
    if not path.is_file():
        return not path.exists()
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    harmless = [hashlib.sha256(each).hexdigest() for each in (b"", content or b"")]
    return digest in harmless or digest in _WRITTEN or os.path.exists(_receipts() / digest)


def remember_output(content: bytes) -> None:
    """Note in the cache that eegdg wrote this content. If that fails, only this process knows."""
    digest = hashlib.sha256(content).hexdigest()
    try:
        _receipts().mkdir(mode=0o700, exist_ok=True)
        (_receipts() / digest).touch(mode=0o600)
    except OSError:
        _WRITTEN.add(digest)


def decode(raw: bytes) -> str:
    """Text as editors and spreadsheets save it: UTF-16 with its mark, UTF-8, or else Windows-1252."""
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", errors="replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def safe_name(text: str) -> str:
    """A file name for a user's text. Distinct texts get distinct names, and none leaves its folder."""
    if re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", text):
        return text
    plain = re.sub(r"[^A-Za-z0-9]+", "_", text).strip("_")[:48] or "x"
    return f"{plain}-{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:8]}"


def _receipts() -> Path:
    """Return the folder that has an empty file for each output, named after the output's hash."""
    return cache_folder(None) / "outputs"


def remove(path: Path) -> None:
    """Delete a file, a link or a whole folder, if it is there."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)

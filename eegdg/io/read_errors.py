"""Messages that say why a file could not be read."""

import errno
import re
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from eegdg.core.errors import UserError

#: How MNE's warnings begin when it carries on with part of a file.
CUT_SHORT = ("Number of records from the header does not match", "Invalid tag with only")


@contextmanager
def damaged(path: Path, *, checking: bool = False) -> Iterator[None]:
    """Turn whatever a library raises while it reads `path` into a message.

    checking: the file's structure is being checked, so a ValueError or bytes that do not unpack blame it.
    """
    if not path.exists():
        raise UserError(f"There is no file {path}.")
    try:
        yield
    except UserError:
        raise
    except Exception as error:
        if checking and isinstance(error, ValueError | EOFError | struct.error | zlib.error):
            raise UserError(f"{path} is truncated or damaged: {error}. Copy or export it again.") from error
        raise unreadable(path, error) from error


@contextmanager
def reading(path: Path) -> Iterator[list[warnings.WarningMessage]]:
    """As `damaged`, with MNE kept quiet. Yields its warnings, and refuses a file that they call short."""
    import mne

    logger = mne.utils.logger
    was_disabled, logger.disabled = logger.disabled, False
    logger.addFilter(_drop)
    try:
        with damaged(path), warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
            warnings.simplefilter("always")
            yield caught
    finally:
        logger.removeFilter(_drop)
        logger.disabled = was_disabled
    if any(str(warning.message).startswith(CUT_SHORT) for warning in caught):
        raise truncated(path)


def truncated(path: Path) -> UserError:
    return UserError(f"{path} is truncated: it is not the size that its header gives. Copy it again.")


def out_of_memory(what: object) -> UserError:
    return UserError(
        f"There is not enough memory for {what}. Use a machine or a job with more, or split the recording "
        "into shorter files."
    )


def unreadable(path: Path, error: Exception) -> UserError:
    """The message for an error of a library's reader. It blames the file only where nothing else fits."""
    said = " ".join(str(error).split())[:300]
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return out_of_memory(path)
    missing = re.search(r"module (\w+).* could not be imported", said)
    if package := missing[1] if missing else isinstance(error, ImportError) and error.name:
        return UserError(f"Reading {path} needs the package {package}. Install it: pip install {package}")
    if isinstance(error, FileNotFoundError):
        return UserError(
            f"{path} needs another file, which is not there: {error.filename or said}. Put it beside "
            f"{path.name}, under that name."
        )
    if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
        return UserError(f"Cannot read {error.filename or path}: {error.strerror}.")
    if isinstance(error, NotImplementedError):
        return UserError(f"{path} is a kind of file that is not supported ({said}). Export it as EDF or FIF.")
    return UserError(
        f"Cannot read {path}: the reader failed ({type(error).__name__}: {said}). If other programs open it, "
        "the fault is the reader's: export it as EDF or FIF. If not, it may be truncated: copy it again."
    )


def _drop(record: object) -> bool:
    return False

"""Open one file of any format that MNE reads, and refuse one that is damaged."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from eegdg.core.errors import UserError
from eegdg.data.from_mne import from_epochs, from_raw
from eegdg.data.recording import Recording

#: How MNE's warnings begin when it carries on with part of a file.
_CUT_SHORT = ("Number of records from the header does not match", "Invalid tag with only")


def read_recording(path: Path, name: str | None = None) -> Recording:
    """A continuous or epoched file. `name` is what messages call it."""
    import mne

    with reading(path):
        data = _open(path)
        convert = from_epochs if isinstance(data, mne.BaseEpochs) else from_raw
        recording = convert(data, name or path.name)
    if path.suffix.lower() == ".set":
        recording = replace(recording, unit="uV")
    return replace(recording, files=(path, *recording.files))


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Keep the libraries quiet, and turn whatever they raise for a bad file into a message."""
    import mne

    if not path.exists():
        raise UserError(f"There is no file {path}.")
    logger = mne.utils.logger
    was_disabled, logger.disabled = logger.disabled, False
    logger.addFilter(_drop)
    try:
        with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
            warnings.simplefilter("always")
            yield
    except UserError:
        raise
    except Exception as error:
        raise UserError(
            f"Cannot read {path}, which may be truncated or damaged ({type(error).__name__}: "
            f"{' '.join(str(error).split())[:300]}). Copy or export it again."
        ) from error
    finally:
        logger.removeFilter(_drop)
        logger.disabled = was_disabled
    if any(str(warning.message).startswith(_CUT_SHORT) for warning in caught):
        raise UserError(f"{path} is truncated: it is not the size that its header gives. Copy it again.")


def _drop(record: object) -> bool:
    return False


def _open(path: Path) -> Any:
    import mne

    return mne.io.read_raw(path)

"""The message for a file that our own check of its structure shows to be damaged."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from eegdg.core.errors import UserError
from eegdg.data.io.read_errors import damaged


@contextmanager
def malformed(path: Path) -> Iterator[None]:
    """As `damaged`, where a ValueError or bytes that do not unpack prove that the file is at fault."""
    with damaged(path):
        try:
            yield
        except UserError:
            raise
        except (ValueError, EOFError, struct.error, zlib.error) as error:
            raise UserError(f"{path} is truncated or damaged: {error}. Copy or export it again.") from error

"""braindecode's networks that look their channels up in a downloaded table. A decoder keeps their rows."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

#: The attribute in which each network keeps its channels' rows of the table, outside its state dict.
LOOKED_UP = {"REVE": "default_pos", "STEEGFormer": "channel_indices"}
_REVE_FOLDER = "REVE_POSITIONS_PATH"


@contextmanager
def without_download(architecture: str, channels: Sequence[str]) -> Iterator[dict[str, Any]]:
    """Let a network be built with placeholders for its channels' rows. Yield the further arguments."""
    if architecture == "STEEGFormer":
        yield {"chan_pos_idx": [0] * len(channels)}
        return
    before = os.environ.get(_REVE_FOLDER)
    with TemporaryDirectory() as folder:
        Path(folder, "reve_positions.json").write_text(json.dumps(dict.fromkeys(channels, (0, 0, 0))))
        os.environ[_REVE_FOLDER] = folder
        try:
            yield {}
        finally:
            del os.environ[_REVE_FOLDER]
            if before is not None:
                os.environ[_REVE_FOLDER] = before

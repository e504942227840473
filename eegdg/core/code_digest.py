"""The former names of `source_hash`."""

from eegdg.core.source_hash import OURS, differs
from eegdg.core.source_hash import source_hash as code_digest

__all__ = ["OURS", "code_digest", "differs"]

"""EEG decoders that work on a new person or a new day.

The names in `eegdg.__all__`, `eegdg.geometry` and `eegdg.testing` are the public API. Every other module is
private.
"""

import lazy_loader

from eegdg.core.version import __version__ as __version__

# Names are imported on first use, since torch and Lightning take seconds to load. The stub lists them.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
# `from eegdg import *` leaves out the two packages, as `testing` is for plugin authors alone.
__all__ = [name for name in __all__ if name not in ("geometry", "testing")]

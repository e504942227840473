"""The built-in methods, one to a file. Name them in a config, or build one with `eegdg.create`."""

import eegdg  # noqa: F401  # it keeps paths such as `eegdg_methods.coral` importable

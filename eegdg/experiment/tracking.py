"""The config section `logger`: where curves go beside `curves.csv`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tracker:
    """Only `curves.csv`, which every job writes."""


LOGGERS = {"csv": Tracker}

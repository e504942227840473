"""Moved to `eegdg.report.wording`."""

from importlib import import_module

printable = import_module("eegdg.report.wording").printable

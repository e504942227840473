"""Conformance checks that a plugin's author calls from pytest."""

from eegdg.testing.conformance import check_plugin

__all__ = ["check_plugin"]

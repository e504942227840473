"""Example plugins for eegdg."""

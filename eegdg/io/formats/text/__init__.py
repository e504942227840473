"""Signals saved as text, with a column per channel, as headsets export them."""

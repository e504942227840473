"""Backbones, and the code that builds one for a shape of data."""

"""A decoder on disk."""

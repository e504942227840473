"""Shared types, plugin contracts, the registry and errors."""

"""Test-time adapters."""

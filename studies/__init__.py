"""The studies behind docs/results.md. Run their modules from the root of the repository."""

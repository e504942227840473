"""The public datasets, one file for each source."""

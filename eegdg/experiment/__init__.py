"""Holds only the name by which pickled classifiers of the first release are read."""

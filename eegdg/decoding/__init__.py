"""Holds only the name by which pickled decoders of earlier releases are read."""

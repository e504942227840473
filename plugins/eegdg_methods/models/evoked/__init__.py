"""The default model for event-related potentials: a portfolio of unlike detectors."""

"""The default model for resting EEG."""

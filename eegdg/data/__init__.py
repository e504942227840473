"""Datasets: from recordings on disk to trials in the cache."""

"""Recordings and streams that a decoder has not seen, as its trials."""

"""Models that predict a value."""

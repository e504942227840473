"""Models for SSVEP, which score how strongly a trial follows each flicker."""

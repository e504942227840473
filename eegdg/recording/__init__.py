"""A recording as every reader gives it, its channels, units and events, and the recipe for its trials."""

"""From a recording to its trials: channels, events, filters, epochs and quality checks."""

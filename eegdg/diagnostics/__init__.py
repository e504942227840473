"""Draw what a finished run has learned, from its data and its saved decoders."""

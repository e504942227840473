"""Rules that decide what is differentiated in a step."""

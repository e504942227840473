"""What the recordings of a study must agree on, and their trials joined into one table."""

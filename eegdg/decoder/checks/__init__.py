"""What a decoder refuses or warns of, because its score would not hold there."""

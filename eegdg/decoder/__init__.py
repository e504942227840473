"""The Decoder: save, load, predict, calibrate and export."""

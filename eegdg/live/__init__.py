"""Lab Streaming Layer in and out: `eegdg live` and `eegdg replay`."""

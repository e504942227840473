"""Lab Streaming Layer in and out: `eegdg live` and `eegdg replay`."""

#: Seconds between sliding windows, unless the user says otherwise.
STEP = 0.25

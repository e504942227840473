"""Score a decoder on labelled recordings: at their cues, or as it is used live."""

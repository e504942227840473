"""What a score saw, in plain words."""

ACCESS = {
    "none": "Each test trial was scored on its own: no other test data was used.",
    "causal": "Earlier trials of the test recording were used, without labels, and no later one. "
    "A live system can do the same.",
    "transductive": "All test trials were used, without labels, before any was scored. "
    "A live system does not have them yet.",
}
OVERLAP = {
    "none": "No labelled training data came from a tested person.",
    "subject": "Labelled training data came from the tested people, in other sessions. "
    "The score is for a new day, not a new person.",
    "session": "Labelled training data came from the very sessions that were tested. "
    "The score is for neither a new person nor a new day.",
}
LOOKAHEAD = {
    False: "No filter read past the end of a trial.",
    True: "Filtering read past the end of each trial, which a live system cannot do.",
}


def describe(access: str, overlap: str, lookahead: bool) -> list[str]:
    """One statement for each of the three facts, in this order."""
    return [ACCESS[access], OVERLAP[overlap], LOOKAHEAD[bool(lookahead)]]

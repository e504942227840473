"""Say whether the recordings that are scored had a part in the decoder."""

from collections.abc import Sequence
from typing import NamedTuple

from eegdg.core.errors import listed
from eegdg.core.notices import Notice, warn
from eegdg.decoder.decoder import Decoder
from eegdg.decoder.provenance import UNKNOWN, Source, incomparable, same_signal


class Overlap(NamedTuple):
    """level: the `overlap` of `results.json`. subjects: those whose very signal trained the decoder."""

    level: str
    subjects: list[str]


def check_overlap(decoder: Decoder, sources: Sequence[Source]) -> Overlap:
    """Return what the decoder's training shares with `sources`, and warn if that spoils their score."""
    known = decoder.trained_on
    subjects = list(same_signal(known, sources))
    if subjects:
        text = f"The decoder was trained on these recordings of subject {listed(subjects)}."
        fix = "Their score is too high for new data. Score recordings that it has not seen."
        warn(Notice("trained_on", text, fix))
        return Overlap("session", subjects)
    if UNKNOWN in known or incomparable(known, sources):
        return Overlap("unknown", [])
    tuned = (decoder.calibration or {}).get("tuning")
    return Overlap("subject" if tuned else "none", [])

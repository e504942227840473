"""The quality of each recording of a study, for `eegdg inspect`, `quality.csv` and the report."""

from collections import Counter
from collections.abc import Iterable
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from eegdg.core.errors import listed
from eegdg.core.notices import Notice
from eegdg.core.trials import IDENTITY, Trials, group_codes, rows_by_group
from eegdg.preprocessing.cleaning.channel_faults import Fault
from eegdg.preprocessing.cleaning.cleaned_trials import channel_names, judge_rows
from eegdg.preprocessing.cleaning.cleaner import QUALITIES, Verdicts
from eegdg.preprocessing.cleaning.learning import evenly, summarise

#: A fault in at least this share of a recording's trials is the recording's, and no passing artefact.
LASTING = 0.5
#: At most so many trials of a recording are judged.
_TRIALS = 100
#: The names of the columns that hold each channel's share of faulty trials begin with this.
CHANNEL = "channel:"
_FAULTS = {"flat": Fault.FLAT, "noisy": Fault.NOISY, "bridged": Fault.BRIDGED, "marked": Fault.MARKED}

_SURVEYED: WeakKeyDictionary[Trials, pd.DataFrame | None] = WeakKeyDictionary()


def recording_quality(trials: Trials) -> pd.DataFrame | None:
    """Return a row for each recording, judged against the whole study. Features have none.

    This only describes the data. What a fold rebuilds and answers is judged against its training trials.
    """
    if trials not in _SURVEYED:
        _SURVEYED[trials] = _survey(trials)
    return _SURVEYED[trials]


def with_quality_notices(notices: Iterable[str], trials: Trials) -> list[str]:
    """Return the notices of reading, and one for each kind of fault that lasts through a recording.

    Reading has named the flat channels. It sees one recording at a time, so it took a reference for one.
    """
    quality = recording_quality(trials)
    if quality is None:
        return list(notices)
    kept, still = list(notices), quality["reference"].iat[0]
    if still and quality["subject"].nunique() > 1:
        kept = [notice for notice in kept if f"has a flat channel: {still}." not in notice]
        text = f"Most people have no signal in {still}, so it is taken for the reference electrode."
        kept.append(Notice("chosen", text, "If it is dead, leave it out with data.channels."))
    places = "subject " + quality["subject"] + ", session " + quality["session"] + ", run " + quality["run"]
    for fault in ("noisy", "bridged"):
        faulty = quality[fault] != ""
        if faulty.any():
            each = listed(quality[fault][faulty] + " (" + places[faulty] + ")", 6)
            text = f"A channel is {fault} in {faulty.sum()} of {len(quality)} recordings: {each}."
            kept.append(Notice(f"{fault}_channel", text, "data.clean rebuilds up to one channel in five."))
    lost = quality["bad_signal"] + quality["unfamiliar"] >= LASTING
    if lost.any():
        each = listed(places[lost] + " (" + quality["reason"][lost] + ")", 6)
        text = f"Most trials of {lost.sum()} of {len(quality)} recordings are unlike the study's EEG: {each}."
        fix = "With data.clean, such trials do not train and get no answer. Check the files and data.unit."
        kept.append(Notice("unusable_recording", text, fix))
    return kept


def _survey(trials: Trials) -> pd.DataFrame | None:
    summary = summarise(trials, np.arange(len(trials)))
    if summary is None:
        return None
    names = np.array(channel_names(trials))
    recordings = rows_by_group(group_codes(trials.table, "run"))
    samples = [np.array(evenly(rows, _TRIALS)) for rows in recordings]
    verdicts = judge_rows(summary, trials, np.concatenate(samples))
    reference = ", ".join(np.delete(names, summary.watched))
    lines, start = [], 0
    for rows, sample in zip(recordings, samples, strict=True):
        described = _described(verdicts[start : start + len(sample)], names, reference)
        lines.append({"trials": len(rows), **described})
        start += len(sample)
    ids = trials.table.iloc[[rows[0] for rows in recordings]][list(IDENTITY[:4])]
    return ids.reset_index(drop=True).join(pd.DataFrame(lines))


def _described(verdicts: Verdicts, names: np.ndarray, reference: str) -> dict[str, object]:
    """Return the cells of one recording's row."""
    line: dict[str, object] = {}
    for quality in QUALITIES:
        line[quality] = round(float(np.mean(verdicts.quality == quality)), 3)
    reasons = Counter(verdicts.reasons[~verdicts.usable])
    line["reason"] = reasons.most_common(1)[0][0] if reasons else ""
    for word, fault in _FAULTS.items():
        line[word] = " ".join(names[(verdicts.faults == fault).mean(0) >= LASTING])
    line["reference"] = reference
    for name, share in zip(names, (verdicts.faults > 0).mean(0), strict=True):
        line[CHANNEL + name] = round(float(share), 3)
    return line

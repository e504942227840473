"""A decoder's cleaning of files and of streams, and what it tells the user."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from eegdg.core.errors import UserError, listed
from eegdg.core.needs import Access, highest_access
from eegdg.core.notices import Notice, warn
from eegdg.core.trials import Trials, group_codes, rows_by_group
from eegdg.decoder.references import share_estimates
from eegdg.decoder.scale import takes_any_gain
from eegdg.preprocessing.cleaning import known_faults
from eegdg.preprocessing.cleaning.channel_faults import Fault
from eegdg.preprocessing.cleaning.cleaned_trials import (
    FOUND,
    QUALITY,
    REASON,
    channel_names,
    cleaned,
    is_usable,
    judge_rows,
    quality_of,
)
from eegdg.preprocessing.cleaning.cleaner import OK, REPAIRED, judge, judge_sizes, repair
from eegdg.preprocessing.cleaning.gain import RunningGain, gain_of, own_gains
from eegdg.preprocessing.cleaning.learning import evenly
from eegdg.preprocessing.cleaning.summary import SignalSummary
from eegdg.preprocessing.cleaning.survey import LASTING
from eegdg.preprocessing.rebuilding import ONE_IN

if TYPE_CHECKING:
    from eegdg.decoder.decoder import Decoder

_FIX = (
    "Check the electrodes, the channel names and the unit. `eegdg calibrate` takes on another gain, and "
    "--clean=false (in Python, decoder.without_cleaning()) answers every trial."
)
#: So many trials of a calibration show its gain.
_GAIN_TRIALS = 32
#: A stream tells of windows with no answer once they are most of its last so many.
_RECENT = 16


def cleaned_for_training(summary: SignalSummary, trials: Trials, rows: np.ndarray) -> Trials:
    """Return the trials with `rows` judged and repaired. Each session may have a gain of its own."""
    return share_estimates(trials, cleaned(summary, trials, rows, judge_rows(summary, trials, rows)))


def cleaned_for(
    decoder: Decoder,
    trials: Trials,
    rows: np.ndarray,
    *,
    causal: bool = False,
    interpolate: bool = False,
    own_gain_per: str | None = None,
) -> Trials:
    """Return the trials with `rows` judged and repaired by the decoder, unless that has been done.

    causal: read no later trial, as a stream does.
    interpolate: rebuild up to half of the channels.
    own_gain_per: `subject` or `run`, if each of those is to have its own gain, whatever the decoder.
    """
    summary, whole = decoder.cleaning, trials.x.shape[1:] == decoder.pipeline.shapes[0].size
    if summary is None or QUALITY in trials.table or not whole or not len(rows):
        return trials
    expected = _Expected(decoder, causal)
    if own_gain_per:
        verdicts = judge_rows(summary, trials, rows, per=own_gain_per, one_in=_one_in(interpolate))
    else:
        verdicts = judge_rows(summary, trials, rows, expected.of_session, one_in=_one_in(interpolate))
    return share_estimates(trials, cleaned(summary, trials, rows, verdicts))


def tell_of_cleaning(trials: Trials) -> None:
    """Raise one notice for the channels that are rebuilt at length, and one for the trials with no answer."""
    _tell_of_rebuilding(trials)
    table = trials.table
    usable = is_usable(quality_of(table))
    if not usable.all():
        text = f"{(~usable).sum()} of {len(table)} trials get no answer: {_counted(table[REASON][~usable])}."
        warn(Notice("no_answer", text, _FIX))


def _tell_of_rebuilding(trials: Trials) -> None:
    table, names = trials.table, channel_names(trials)
    usable = is_usable(quality_of(table))
    faults = known_faults.from_table(table, np.arange(len(table)), names, FOUND)
    found = (faults > 0) & (faults != Fault.MARKED) & usable[:, None]
    lasting = np.zeros(len(names), bool)
    for rows in rows_by_group(group_codes(table, "run")):
        lasting |= found[rows].mean(0) >= LASTING
    each = []
    for channel in np.flatnonzero(lasting):
        own = faults[found[:, channel], channel]
        commonest = Fault(int(np.bincount(own).argmax()))
        each.append(f"{names[channel]} ({commonest.name.lower()} in {len(own)})")
    if each:
        text = f"Of {len(table)} trials, rebuilt from the other channels: {listed(each)}."
        warn(Notice("rebuilt_channel", text))


def warn_if_mostly_unusable(trials: Trials) -> None:
    """Raise a notice for a caller that answers every trial, if the unusable ones are more than artefacts."""
    unusable = ~is_usable(quality_of(trials.table))
    if unusable.mean() >= LASTING:
        text = f"{unusable.sum()} of {len(trials)} trials are answered, but should not be trusted: "
        warn(Notice("doubtful_trials", f"{text}{_counted(trials.table[REASON][unusable])}."))


def rows_to_calibrate_on(trials: Trials) -> np.ndarray:
    """Return the usable rows of cleaned trials, or refuse a calibration that has few."""
    usable = is_usable(quality_of(trials.table))
    if not usable.all():
        count, reasons = f"{(~usable).sum()} of {len(trials)} trials", _counted(trials.table[REASON][~usable])
        if usable.mean() < LASTING:
            raise UserError(
                f"{count} cannot calibrate the decoder: {reasons}. Check the recordings with `eegdg inspect`."
            )
        warn(Notice("unusable_trials", f"The calibration leaves out {count}: {reasons}."))
    _tell_of_rebuilding(trials)
    return np.flatnonzero(usable)


def at_gain_of(decoder: Decoder, trials: Trials, rows: np.ndarray) -> Decoder:
    """Return the decoder that expects the amplitude of these calibration trials from now on."""
    if decoder.cleaning is None:
        return decoder
    sample = np.array(evenly(rows, _GAIN_TRIALS))
    sizes = judge_rows(decoder.cleaning, trials, sample, per="subject").sizes
    return replace(decoder, cleaning=replace(decoder.cleaning, gains=(gain_of(sizes),)))


class WindowCleaner:
    """Cleans a stream's windows in turn, as `cleaned_for` does a file's with `causal`."""

    def __init__(self, decoder: Decoder) -> None:
        self._summary, self._expected = decoder.cleaning, _Expected(decoder, causal=True)
        self._running = RunningGain(self._expected.access)
        self._reasons: deque[str] = deque(maxlen=_RECENT)
        self._told = False

    def __call__(self, window: np.ndarray, known: np.ndarray, interpolate: bool) -> tuple[np.ndarray, str]:
        """Return the repaired window, (channel, time), and its quality. `known` are its `stored_faults`."""
        if self._summary is None:
            return window, OK
        verdict = judge(self._summary, window[None], known[None], _one_in(interpolate))
        own = np.array([self._running(verdict.sizes[0])])
        judge_sizes(self._summary, verdict, self._expected.given(verdict.sizes, own))
        self._tell(verdict.reasons[0])
        if verdict.quality[0] == REPAIRED:
            window = repair(self._summary, window[None].copy(), verdict.faults)[0]
        return window, verdict.quality[0]

    def _tell(self, reason: str) -> None:
        """Raise one notice, when the windows with no answer are no longer a passing artefact."""
        self._reasons.append(reason)
        refused = [each for each in self._reasons if each]
        if not self._told and len(refused) >= LASTING * _RECENT:
            self._told = True
            count = f"{len(refused)} of the stream's last {len(self._reasons)} windows"
            text = f"{count} got no answer: {_counted(refused)}. Further ones are only counted."
            warn(Notice("no_answer", text, _FIX))


class _Expected:
    """The amplitude that a decoder expects: that of training, or the session's if it makes up for a gain."""

    def __init__(self, decoder: Decoder, causal: bool) -> None:
        self._decoder = decoder
        levels = decoder.access_levels(lambda per: bool(decoder.references))
        self.access: Access = highest_access(levels.values())
        if causal and self.access == "transductive":
            self.access = "causal"

    def of_session(self, sizes: np.ndarray) -> np.ndarray:
        return self.given(sizes, own_gains(sizes, self.access))

    def given(self, sizes: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Return the gain to expect of each trial, given its size and the gain that its session shows."""
        assert self._decoder.cleaning
        stored = self._decoder.cleaning.nearest_gains(sizes)
        return own if (own != stored).any() and self._takes_any_gain else stored

    @cached_property
    def _takes_any_gain(self) -> bool:
        assert self._decoder.cleaning
        return takes_any_gain(self._decoder, self._decoder.cleaning.levels[0])


def _one_in(interpolate: bool) -> int:
    return 2 if interpolate else ONE_IN


def _counted(reasons: Iterable[str]) -> str:
    return "; ".join(f"{count} {reason}" for reason, count in Counter(reasons).most_common())

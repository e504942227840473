"""P300 and other event-related potentials."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping

import eegdg
from eegdg import Section, Task, Trials

#: A class is rare up to this share of the trials, once there are enough of them to tell.
_RARE, _ENOUGH = 0.25, 40
#: In seconds. Evoked responses are studied in trials this short, or with stimuli this close together.
_SHORT, _CLOSE = 1.5, 2.5
_ODDBALL = {
    "nontarget": re.compile(r"(non|no|not)[-_]?targets?|nt|standards?|std|frequent"),
    "target": re.compile(r"targets?|oddball|deviants?|rare"),
}
_NO_STIMULUS = re.compile(
    r"^(bad|edge|boundary|newsegment|comment|sync|response|rt$|button|key)|start|stop|end(ed|s)?$|pause|fixation"
)


class P300(Task):
    """P300 and other ERPs: the second after each stimulus, with a portfolio of detectors.

    Data looks like it where the classes are targets and non-targets, or one of two is rare among quick
    stimuli. The report adds the score with repeated stimuli.
    """

    config = {
        # The first leaves its recipe for any network that is chosen later.
        "include": ["methods/eegnet-erp", "methods/evoked"],
        "data": {
            "reference": None,  # an average of few channels would take most of the response away
            "band": [0.3, 20],
            "sfreq": 100,
            "window": [0, 1],
            "clip": True,
            "causal": True,  # as a live stream is filtered, so that the score holds there
        },
    }
    precedence = -4
    averages = "erp"
    average_channels = ("Pz", "Cz", "Fz", "Oz")
    skipped_controls = dict.fromkeys(
        ("cue_response", "mid_trial"), "an early response is this task's signal."
    )
    rapid_stimuli = True
    slow_waves = True

    def looks_like(self, trials: Trials) -> str | None:
        cued = trials.sfreq and not trials.recipe.get("sliding")
        if not cued or list(trials.targets) != ["label"] or len(trials.classes) != 2:
            return None
        names = {re.sub(r"[\W_]", "", name.lower()) for name in trials.classes}
        if names == {"target", "nontarget"}:
            return "The classes are targets and non-targets, as in a P300 study."
        table = trials.table[trials.labelled & (trials.table["window"] == 0)]
        shares = table["y_label"].value_counts(normalize=True)
        gaps = table["onset"].diff()
        seconds = trials.x.shape[-1] / (trials.sfreq or 1)
        quick = seconds <= _SHORT or gaps[gaps > 0].median() <= _CLOSE
        if quick and len(table) >= _ENOUGH and shares.min() <= _RARE:
            rare = trials.classes[shares.idxmin()]
            return f"The class {rare} is rare ({shares.min():.0%} of trials), as in a P300 study."
        return None

    def events(self, counts: Mapping[str, float]) -> dict[str, str] | None:
        named = _named_as_oddball(counts)
        if len(set(named.values())) == 2:
            return named
        # What comes once or twice in a recording marks its start, its end or a block.
        frequent = [event for event in counts if counts[event] > 2]
        stimuli = [event for event in frequent if not _NO_STIMULUS.search(_folded(event))]
        if len(stimuli) != 2:
            return None
        rare, common = sorted(stimuli, key=lambda event: counts[event])
        if counts[common] >= 2 * counts[rare]:
            return {common: "nontarget", rare: "target"}
        return {event: event for event in stimuli}

    def report(self, result: eegdg.Result) -> Iterator[Section]:
        # Every command imports the tasks, and only a report needs the libraries behind this module.
        from eegdg.tasks.speller import repetitions_section

        if section := repetitions_section(result):
            yield section


def _named_as_oddball(counts: Mapping[str, float]) -> dict[str, str]:
    """Return the class of each event whose name gives one. `Stimulus/Target` and `target/row3` count too."""
    classes = {}
    for name, form in _ODDBALL.items():
        for event in counts:
            if any(map(form.fullmatch, _folded(event).split("/"))):
                classes[event] = name
    return classes


def _folded(event: str) -> str:
    return "".join(event.split()).casefold()

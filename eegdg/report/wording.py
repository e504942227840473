"""Numbers, users' text and what a score saw, as people read them."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from eegdg.report.paths import without_folders
from eegdg.results.intervals import Estimate, mean_interval
from eegdg.results.run_folder import Facts

MINUS = "\N{MINUS SIGN}"
UNDEFINED = "n/a"
# Control characters are illegal in XML and commands to a terminal; the others reorder the text around them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")

_SENTENCES: dict[str, dict[Any, str]] = {
    "access": {
        "none": "Each test trial was scored on its own: no other test data was used.",
        "causal": "Earlier trials of the test recording were used, without labels, and no later one. "
        "A live system can do the same.",
        "transductive": "All test trials were used, without labels, before any was scored. "
        "A live system does not have them yet.",
    },
    "overlap": {
        "none": "No labelled training data came from a tested person.",
        "unknown": "The run started from a decoder whose training data could not be checked. "
        "It may have learnt from the tested people.",
        "subject": "Labelled training data came from the tested people, in other sessions. "
        "The score is for a new day, not a new person.",
        "session": "Labelled training data came from the very sessions that were tested. "
        "The score is for neither a new person nor a new day.",
    },
    "lookahead": {
        False: "No filter read past the end of a trial.",
        True: "Filtering read past the end of each trial, which a live system cannot do.",
    },
}


@dataclass(frozen=True)
class MetricFormat:
    """How a metric is shown: in percent, or as it is."""

    title: str
    percent: bool = True
    least: float = 0.0
    most: float = 1.0

    @property
    def scale(self) -> float:
        return 100.0 if self.percent else 1.0

    @property
    def heading(self) -> str:
        return f"{self.title} (%)" if self.percent else self.title

    @property
    def unit(self) -> str:
        return "%" * self.percent

    def with_unit(self, value: float | None) -> str:
        return UNDEFINED if value is None or math.isnan(value) else self.show(value) + self.unit

    def mean(self, values: Iterable[float | None]) -> Estimate:
        """The mean over subjects, with an interval that stops at the metric's limits."""
        mean = mean_interval(values)
        return Estimate(mean.value, max(mean.low, self.least), min(mean.high, self.most))

    def show(self, value: float | None, signed: bool = False) -> str:
        if value is None or math.isnan(value):
            return UNDEFINED
        return f"{value * self.scale:{'+' if signed else ''}z.{1 if self.percent else 3}f}".replace(
            "-", MINUS
        )

    def interval(self, estimate: Estimate, signed: bool = False) -> str:
        if math.isnan(estimate.low):
            return UNDEFINED
        return f"{self.show(estimate.low, signed)} to {self.show(estimate.high, signed)}"


_FORMATS = {
    "accuracy": MetricFormat("Accuracy"),
    "balanced_accuracy": MetricFormat("Balanced accuracy"),
    "kappa": MetricFormat("Cohen's kappa", percent=False, least=-1.0),
    "f1": MetricFormat("Macro F1"),
    "auroc": MetricFormat("AUROC", percent=False),
    "sensitivity": MetricFormat("Sensitivity"),
    "specificity": MetricFormat("Specificity"),
    "ece": MetricFormat("Calibration error"),
}
ACCURACY = _FORMATS["accuracy"]


def metric_format(key: str) -> MetricFormat:
    """A user's own metric is shown as it is, under its key."""
    return _FORMATS.get(key) or MetricFormat(key, percent=False, least=-math.inf, most=math.inf)


def fact_lines(facts: Facts) -> dict[str, str]:
    """Each fact, as in `access: none`, with the sentence that explains it."""
    return {f"{key}: {str(value).lower()}": _SENTENCES[key][value] for key, value in facts._asdict().items()}


def p_value(p: float) -> str:
    return UNDEFINED if math.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: object, keep: str = "") -> str:
    """`text` with each unprintable character, other than those in `keep`, as an escape such as `\\x1b`."""
    return _UNPRINTABLE.sub(lambda hit: hit[0] if hit[0] in keep else ascii(hit[0])[1:-1], str(text))


def shortened(text: str, most: int) -> str:
    """At most so many characters. The middle goes, since ids differ at either end."""
    text = printable(without_folders(text))
    if len(text) <= most:
        return text
    return f"{text[: (most - 1) // 2]}\N{HORIZONTAL ELLIPSIS}{text[-(most // 2) :]}"

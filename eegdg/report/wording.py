"""Numbers, users' text and what a score saw, as people read them."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from eegdg.report.paths import without_folders
from eegdg.results.intervals import Estimate, mean_interval
from eegdg.results.schema import Facts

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
        "A live system does not have the later trials, so it may score lower.",
    },
    "overlap": {
        "none": "No labelled training data came from a tested person.",
        "unknown": "The run started from weights whose training data could not be checked. "
        "It may have learnt from the tested people.",
        "subject": "Labelled training data came from the tested people, in other sessions. "
        "The score is for a new day, not a new person.",
        "session": "Labelled training data came from the very sessions that were tested. "
        "The score is for neither a new person nor a new day.",
    },
    "lookahead": {
        False: "No filter read past the end of a trial.",
        True: "Filters or later windows read past the end of each trial, which a live system must wait for.",
    },
}


#: An evaluation knows recordings by their signal, and cannot tell whose they are.
_OVERLAP_OF_EVALUATION = {
    "none": "None of these recordings trained the decoder. Other recordings of the same people may have.",
    "unknown": "It could not be checked whether these recordings trained the decoder.",
    "subject": "None of these recordings trained the decoder, but it was fine-tuned on one person's labels.",
    "session": "The decoder was trained on some or all of these recordings, so the score is too high.",
}


@dataclass(frozen=True)
class MetricFormat:
    """How a metric is shown: in percent, or as it is.

    least, most: the limits of the metric, at which an interval stops.
    in_own_unit: whether it is in the unit of a value, which may have any size, and so gets three digits.
    """

    title: str
    percent: bool = True
    least: float = 0.0
    most: float = 1.0
    in_own_unit: bool = False

    @property
    def scale(self) -> float:
        return 100.0 if self.percent else 1.0

    @property
    def heading(self) -> str:
        return f"{self.title} (%)" if self.percent else self.title

    @property
    def unit(self) -> str:
        return "%" if self.percent else ""

    def with_unit(self, value: float | None) -> str:
        return UNDEFINED if value is None or math.isnan(value) else self.show(value) + self.unit

    def mean(self, values: Iterable[float | None]) -> Estimate:
        """Return the mean over subjects, with an interval that stops at the metric's limits."""
        return self.clipped(mean_interval(values))

    def clipped(self, estimate: Estimate) -> Estimate:
        """Return the estimate with its interval cut off at the metric's limits."""
        return Estimate(estimate.value, max(estimate.low, self.least), min(estimate.high, self.most))

    def show(self, value: float | None, signed: bool = False) -> str:
        if value is None or math.isnan(value):
            return UNDEFINED
        sign = "+" if signed else ""
        return format(value * self.scale, f"{sign}z{self._digits(value)}").replace("-", MINUS)

    def interval(self, estimate: Estimate, signed: bool = False) -> str:
        if math.isnan(estimate.low):
            return UNDEFINED
        return f"{self.show(estimate.low, signed)} to {self.show(estimate.high, signed)}"

    def _digits(self, value: float) -> str:
        """Return the precision and the type of the format of `value`."""
        if not self.in_own_unit:
            return ".1f" if self.percent else ".3f"
        if value == 0:
            return ".0f"
        decimals = max(0, 2 - math.floor(math.log10(abs(value))))
        return f".{decimals}f" if decimals <= 6 else ".2e"


_FORMATS = {
    "accuracy": MetricFormat("Accuracy"),
    "balanced_accuracy": MetricFormat("Balanced accuracy"),
    "kappa": MetricFormat("Cohen's kappa", percent=False, least=-1.0),
    "f1": MetricFormat("Macro F1"),
    "auroc": MetricFormat("AUROC", percent=False),
    "sensitivity": MetricFormat("Sensitivity"),
    "specificity": MetricFormat("Specificity"),
    "ece": MetricFormat("Calibration error"),
    "mae": MetricFormat("Mean absolute error", percent=False, most=math.inf, in_own_unit=True),
    "rmse": MetricFormat("Root mean squared error", percent=False, most=math.inf, in_own_unit=True),
    "r": MetricFormat("Correlation r", percent=False, least=-1.0),
    "r2": MetricFormat("R squared", percent=False, least=-math.inf),
}
ACCURACY = _FORMATS["accuracy"]


def metric_format(key: str) -> MetricFormat:
    """Return how a metric is shown. A user's own metric is shown as it is, under its key."""
    return _FORMATS.get(key) or MetricFormat(key, percent=False, least=-math.inf, most=math.inf)


def fact_lines(facts: Facts, of_evaluation: bool = False) -> dict[str, str]:
    """Return each fact, as in `access: none`, with the sentence that explains it."""
    sentences = _SENTENCES | ({"overlap": _OVERLAP_OF_EVALUATION} if of_evaluation else {})
    return {f"{key}: {str(value).lower()}": sentences[key][value] for key, value in facts._asdict().items()}


def p_value(p: float) -> str:
    """Return a p-value with three decimals."""
    if math.isnan(p):
        return UNDEFINED
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: object, keep: str = "") -> str:
    """Return `text` with an escape such as `\\x1b` for each unprintable character that is not in `keep`."""
    return _UNPRINTABLE.sub(lambda hit: hit[0] if hit[0] in keep else ascii(hit[0])[1:-1], str(text))


def shortened(text: str, most: int) -> str:
    """Cut `text` to at most `most` characters. The middle goes, since ids differ at either end."""
    text = printable(without_folders(text))
    if len(text) <= most:
        return text
    return f"{text[: (most - 1) // 2]}\N{HORIZONTAL ELLIPSIS}{text[-(most // 2) :]}"

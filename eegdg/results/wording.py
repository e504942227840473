"""Numbers and users' text, as people read them."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from eegdg.results.intervals import Estimate, mean_interval

MINUS = "\N{MINUS SIGN}"
UNDEFINED = "n/a"
# Control characters are illegal in XML and commands to a terminal; the others reorder the text around them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Metric:
    """How a metric is shown: in percent, or as it is."""

    title: str
    percent: bool = True
    least: float = 0.0
    higher_is_better: bool = True

    @property
    def scale(self) -> float:
        return 100.0 if self.percent else 1.0

    @property
    def heading(self) -> str:
        return f"{self.title} (%)" if self.percent else self.title

    def mean(self, values: Iterable[float | None]) -> Estimate:
        """The mean over subjects, with an interval that stops at the metric's limits."""
        return mean_interval(values).within(self.least, 1)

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


SHOWN = {
    "accuracy": Metric("Accuracy"),
    "balanced_accuracy": Metric("Balanced accuracy"),
    "kappa": Metric("Cohen's kappa", percent=False, least=-1.0),
    "f1": Metric("Macro F1"),
    "auroc": Metric("AUROC", percent=False),
    "ece": Metric("Calibration error", higher_is_better=False),
}
ACCURACY = SHOWN["accuracy"]


def p_value(p: float) -> str:
    return UNDEFINED if math.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: object, keep: str = "") -> str:
    """`text` with each unprintable character, other than those in `keep`, as an escape such as `\\x1b`."""
    return _UNPRINTABLE.sub(lambda hit: hit[0] if hit[0] in keep else ascii(hit[0])[1:-1], str(text))


def shortened(text: str, most: int) -> str:
    """At most so many characters. The middle goes, since ids differ at either end."""
    text = printable(text)
    return (
        text
        if len(text) <= most
        else f"{text[: (most - 1) // 2]}\N{HORIZONTAL ELLIPSIS}{text[-(most // 2) :]}"
    )

"""`audit.json`: what control models showed about a run."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eegdg.core.errors import UserError
from eegdg.core.notices import Notice, Notices, as_notice
from eegdg.results.intervals import Estimate
from eegdg.results.keeping import write_keeping
from eegdg.runtime.files import json_text

FILE, FORMAT = "audit.json", 1
NO_FINDING = "No control found a confound. That does not rule out one that no control looks for."


@dataclass(frozen=True)
class Control:
    """A score with its 95% interval, and its chance level."""

    score: Estimate
    chance: float

    def to_json(self) -> dict[str, float]:
        return {
            "score": self.score.value,
            "low": self.score.low,
            "high": self.score.high,
            "chance": self.chance,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, float]) -> "Control":
        score = Estimate(float(stored["score"]), float(stored["low"]), float(stored["high"]))
        return cls(score, float(stored["chance"]))


@dataclass(frozen=True, kw_only=True)
class Audit:
    """The scores of a run's controls, and what they show.

    metric: that of every score: balanced accuracy, or for a value the mean absolute error.
    run: the run's own score, measured as the controls are.
    skipped: why each other control could not run.
    """

    target: str
    metric: str = "balanced_accuracy"
    run: Control
    controls: Mapping[str, Control]
    skipped: Mapping[str, str]
    findings: tuple[Notice, ...]

    def write(self, folder: Path) -> None:
        stored: dict[str, Any] = {
            "format": FORMAT,
            "predictions_sha256": _digest(folder),
            "metric": self.metric,
            "target": self.target,
            "run": self.run.to_json(),
            "controls": {name: control.to_json() for name, control in self.controls.items()},
            "skipped": dict(self.skipped),
            "findings": Notices(self.findings).to_json(),
        }
        write_keeping(folder / FILE, json_text(stored))

    @classmethod
    def read(cls, folder: Path) -> "Audit | None":
        """Return None if the run has no audit, or has been trained anew since."""
        if not (folder / FILE).is_file():
            return None
        try:
            stored = json.loads((folder / FILE).read_text(encoding="utf-8-sig"))
            if stored["format"] > FORMAT or stored["predictions_sha256"] != _digest(folder):
                return None
            return cls(
                target=stored["target"],
                metric=stored["metric"],
                run=Control.from_json(stored["run"]),
                controls={name: Control.from_json(each) for name, each in stored["controls"].items()},
                skipped=dict(stored["skipped"]),
                findings=tuple(map(as_notice, stored["findings"])),
            )
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise UserError(f"{folder / FILE} is damaged ({error!r}). Run `eegdg audit` again.") from None


def _digest(folder: Path) -> str:
    return hashlib.sha256((folder / "predictions.csv").read_bytes()).hexdigest()

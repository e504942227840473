"""A run folder, as Python callers hold it."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from eegdg.analysis.predictions import read_predictions
from eegdg.core.errors import UserError

_FORMAT = 1


class Result:
    """The scores of a run. `Result(path)` opens any run folder; `result[key]` reads `results.json`."""

    def __init__(self, path: str | PathLike[str]) -> None:
        #: The run folder.
        self.path = Path(path)
        file = self.path / "results.json"
        try:
            self._results = json.loads(file.read_text(encoding="utf-8"))
            newer = self._results["format"] > _FORMAT
        except (OSError, ValueError, LookupError, TypeError) as error:
            raise UserError(
                f"{self.path} is not a finished run: {file.name} cannot be read ({error})."
            ) from None
        if newer:
            raise UserError(
                f"{self.path} is a run of format {self['format']}, newer than this eegdg. Upgrade it."
            )
        #: Each metric's mean over subjects and seeds, as a fraction.
        self.metrics: dict[str, float | None] = self["metrics"]
        #: The metrics of each subject.
        self.subjects: dict[str, dict[str, float | None]] = self["subjects"]
        self.complete: bool = self["complete"]
        self.access: str = self["access"]
        self.overlap: str = self["overlap"]
        self.lookahead: bool = self["lookahead"]

    def __getitem__(self, key: str) -> Any:
        return self._results[key]

    @property
    def predictions(self) -> pd.DataFrame:
        return read_predictions(self.path / "predictions.csv")

    def __repr__(self) -> str:
        accuracy = self.metrics["accuracy"]
        facts = f"access={self.access}, overlap={self.overlap}, lookahead={self.lookahead}"
        simulated = ", simulated data" if self["data"]["simulated"] else ""
        return f"Result({str(self.path)!r}, accuracy={accuracy and round(accuracy, 4)}, {facts}{simulated})"

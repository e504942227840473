"""A run folder, as Python callers hold it."""

from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from eegdg.results.predictions import read_predictions
from eegdg.results.run_folder import RunFolder


class Result:
    """The scores of a run. `Result(path)` opens any run folder; `result[key]` reads `results.json`."""

    def __init__(self, path: str | PathLike[str]) -> None:
        #: The run folder.
        self.path = Path(path)
        self._results = RunFolder.open(self.path).results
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

"""Say whether a run that was given another's `config.yaml` had the same data and the same predictions.

The sentences name no folder, subject or value of a setting, since they also go into the report.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegdg.config.load import Request
from eegdg.config.merge import Config
from eegdg.config.stored import is_whole, upgraded
from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, Notices
from eegdg.results.predictions import TRAINING_MEAN, TRIAL
from eegdg.results.run_folder import RESULTS, RunFolder
from eegdg.run.pinning import pinned
from eegdg.run.resume import deciding, read_identity

#: Probabilities that differ by less, or values that do by less than this share of their spread, are the same.
ROUNDING = 1e-4
_ROW = ["seed", "fold", *TRIAL, "window", "target"]
_LEAD = "Compared with the run whose config.yaml was given,"


def repeated_run(request: Request, folder: Path) -> Path | None:
    """Return the folder of the run whose `config.yaml` the request names, unless that is `folder` itself."""
    for layer in reversed(request.layers):
        if layer.file and layer.file.name == "config.yaml" and is_whole(layer.values):
            earlier = layer.file.parent
            is_other = earlier.resolve() != folder.resolve()
            return earlier if is_other and (earlier / RESULTS).is_file() else None
    return None


def with_repeat(
    results: Mapping[str, Any], predictions: pd.DataFrame, config: Config, folder: Path
) -> dict[str, Any]:
    """Return a complete run's results with the key `repeat` and its sentence. `folder` is the earlier run.

    The sentence is a warning where the settings are the same and the outcome is not, and otherwise a note.
    """
    try:
        earlier = RunFolder.open(folder)
        earlier.require_complete()
        difference = _largest_difference(earlier.predictions, predictions)
        other_settings = _other_settings(earlier, config)
    except UserError:
        note = "The run whose config.yaml was given is unfinished or damaged, so it is not compared."
        return {**results, "notes": [*results["notes"], note]}
    repeat = {
        "same_data": earlier.data.get("digest") == results["data"]["digest"],
        "same_predictions": difference is not None and difference < ROUNDING,
        "largest_difference": difference,
        "other_settings": other_settings,
        "other_versions": _changed(earlier.results.get("versions") or {}, results["versions"]),
        "other_code": _files(earlier.results) != _files(results) and "code" in earlier.results,
    }
    sentence, found = _sentence(repeat), {**results, "repeat": repeat}
    if repeat["other_settings"] or (repeat["same_data"] and repeat["same_predictions"]):
        return found | {"notes": [*results["notes"], sentence]}
    return found | {"notices": Notices([*results["notices"], Notice("not_repeated", sentence)]).to_json()}


def _largest_difference(old: pd.DataFrame, new: pd.DataFrame) -> float | None:
    """Return the largest change of a probability or a value. It is None if other trials were answered."""
    is_value = TRAINING_MEAN in new
    columns = ["prediction"] if is_value else [name for name in new if name.startswith("p_")]
    if is_value != (TRAINING_MEAN in old) or len(old) != len(new) or not set(columns) <= set(old):
        return None
    old, new = (frame.sort_values(_ROW, ignore_index=True) for frame in (old, new))
    before, after = old[columns].to_numpy(float), new[columns].to_numpy(float)
    if not old[_ROW].equals(new[_ROW]) or (np.isnan(before) != np.isnan(after)).any():
        return None
    largest = float(np.nan_to_num(np.abs(before - after)).max(initial=0))
    spread = float(new["label"].std()) if is_value else 1.0
    return largest / spread if spread > 0 else largest


def _other_settings(earlier: RunFolder, config: Config) -> list[str]:
    """Return the sections that differ. The data is judged by its digest, as its files may lie elsewhere."""
    identity = read_identity(earlier.folder)  # `config.yaml` may have been edited for this run
    old = deciding(pinned(identity["config"] if identity else upgraded(earlier.config), like=config))
    new = deciding(pinned(config))
    sections = _changed(old, new)
    if _without_places(old["data"]) == _without_places(new["data"]):
        return [section for section in sections if section != "data"]
    return sections


def _without_places(data: Config) -> Config:
    return {key: value for key, value in data.items() if key not in ("path", "root", "annotations")}


def _changed(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    return [key for key in new if key in old and old[key] != new[key]]


def _files(results: Mapping[str, Any]) -> Any:
    return (results.get("code") or {}).get("files")


def _sentence(repeat: Mapping[str, Any]) -> str:
    data = "the data is the same" if repeat["same_data"] else "the data differs"
    difference = repeat["largest_difference"]
    if difference is None:
        answers = "the predictions differ: they are of other trials, folds or seeds"
    elif difference == 0:
        answers = "the predictions are the same"
    elif repeat["same_predictions"]:
        answers = f"the predictions are the same but for rounding (up to {difference:.1g})"
    else:
        answers = f"the predictions differ, by up to {difference:.2g}"
    parts = [f"{_LEAD} {data} and {answers}."]
    if repeat["other_settings"]:
        parts.append(f"This run has other settings in {listed(repeat['other_settings'])}.")
    if not repeat["same_predictions"] and repeat["other_code"]:
        parts.append("The source of its plugins has changed.")
    if not repeat["same_predictions"] and repeat["other_versions"]:
        parts.append(f"It has other versions of {listed(repeat['other_versions'])}.")
    return " ".join(parts)

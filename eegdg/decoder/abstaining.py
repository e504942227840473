"""What stands in a decoder's rows where it gives no answer."""

from collections.abc import Mapping

import numpy as np

from eegdg.core.targets.target import Target
from eegdg.preprocessing.cleaning.cleaned_trials import is_usable


def guess(targets: Mapping[str, Target]) -> np.ndarray:
    """Return the answer that takes no signal into account, for all targets side by side."""
    return np.concatenate([target.guess() for target in targets.values()])


def with_quality(columns: Mapping[str, np.ndarray], quality: np.ndarray) -> dict[str, np.ndarray]:
    """Add `quality` to a target's columns. An unusable trial's class is an empty text, and its value NaN."""
    prediction = columns["prediction"].copy()
    prediction[~is_usable(quality)] = "" if prediction.dtype == object else np.nan
    return {**columns, "prediction": prediction, "quality": quality}

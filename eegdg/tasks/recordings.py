"""One answer for each recording, from the predictions for its windows."""

import pandas as pd

_RECORDING = ["subject", "session", "run", "target"]


def by_recording(predictions: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Return each recording's number of windows that have a prediction, and their mean of `columns`."""
    answered = predictions["prediction"].notna() & (predictions["prediction"] != "")
    values = predictions[columns].where(answered).assign(windows=answered)
    recordings = values.groupby([predictions[key] for key in _RECORDING], sort=False, dropna=False)
    return recordings.agg({"windows": "sum", **dict.fromkeys(columns, "mean")}).reset_index()

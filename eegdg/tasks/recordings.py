"""One answer for each recording or person, from the predictions for their windows."""

import pandas as pd

RECORDING = ("subject", "session", "run", "target")
PERSON = ("subject", "target")


def mean_answers(predictions: pd.DataFrame, columns: list[str], by: tuple[str, ...]) -> pd.DataFrame:
    """Return each `RECORDING`'s or `PERSON`'s number of windows with an answer, and their mean `columns`."""
    answered = predictions["prediction"].notna() & (predictions["prediction"] != "")
    values = predictions[columns].where(answered).assign(windows=answered)
    recordings = values.groupby([predictions[key] for key in by], sort=False, dropna=False)
    return recordings.agg({"windows": "sum", **dict.fromkeys(columns, "mean")}).reset_index()

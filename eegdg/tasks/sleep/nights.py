"""A hypnogram from a decoder's predictions, and the figures by which a night is reported."""

import numpy as np
import pandas as pd

from eegdg.tasks.sleep.stages import STAGES, stage_of

NIGHT = ["subject", "session", "run"]
#: In seconds. Epochs that came as an array have no times, and are taken to be this long.
EPOCH = 30.0
UNSCORED = "?"


def with_times(night: pd.DataFrame) -> pd.DataFrame:
    """Return one night's rows with the `onset` and `duration` in seconds for which each stands."""
    steps = night["onset"].diff()
    if night["onset"].isna().any() or not steps.min() >= 0.1:
        return night.assign(onset=night["onset"].fillna(EPOCH * night["trial"]), duration=EPOCH)
    return night.assign(duration=round(steps.min(), 6))


def hypnogram(predictions: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each epoch, with its stage and that stage's probability. `?` is no answer."""
    probabilities = predictions[[name for name in predictions if name.startswith("p_")]]
    answered = predictions["prediction"].notna() & (predictions["prediction"] != "")
    rows = predictions.assign(
        stage=predictions["prediction"].where(answered, UNSCORED),
        confidence=probabilities.max(axis=1).where(answered).round(3),
    )
    timed = pd.concat([with_times(night) for _, night in rows.groupby(NIGHT, sort=False)])
    return timed[[*NIGHT, "onset", "duration", "stage", "confidence"]].reset_index(drop=True)


def nights(stages: pd.DataFrame) -> pd.DataFrame:
    """Return each night's times in minutes, and its sleep efficiency as a share of the scored epochs.

    Sleep latency counts from the start of the recording, and REM latency from the first sleep.
    """
    rows = []
    for ids, night in stages.groupby(NIGHT, sort=False):
        stage = night["stage"].map(lambda name: stage_of(name) or name)
        onset, minutes = night["onset"] / 60, night["duration"] / 60
        scored = stage != UNSCORED
        asleep = scored & (stage != "W")
        first, last = onset[asleep].min(), onset[asleep].max()
        row = {
            **dict(zip(NIGHT, ids, strict=True)),
            "total_sleep": minutes[asleep].sum(),
            "efficiency": asleep.sum() / scored.sum() if scored.any() else np.nan,
            "sleep_latency": first,
            "rem_latency": onset[stage == "REM"].min() - first,
            "wake_after_sleep_onset": minutes[(stage == "W") & onset.between(first, last)].sum(),
        }
        for name in STAGES:
            row[name] = minutes[stage == name].sum()
        rows.append({**row, "unscored": minutes[~scored].sum()})
    return pd.DataFrame(rows).round(3)

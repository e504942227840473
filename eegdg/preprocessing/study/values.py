"""Check the values of `data.target` over a whole study, and find the trials that have none."""

import re

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, warn
from eegdg.recording.recipe import Recipe

#: Numbers that laboratories and devices write where they have no value.
_CODE = re.compile(r"-1|0|-?(9+(\.9+)?|9+[78]|88+|77+|255|3276[78]|65535)")
#: A 0 that this share of the trials have is a group, such as the controls on a symptom scale.
_MANY_ZEROS = 0.25


def check_values(values: np.ndarray, recipe: Recipe) -> None:
    """Refuse a target that does not vary, or that seems to hold a code for a missing value."""
    known = values[~np.isnan(values)]
    if not len(known):
        raise UserError(f"No trial has a value of {recipe.target}. Check data.target and data.missing.")
    if not np.ptp(known):
        raise UserError(f"Every trial has the {recipe.target} {known[0]:g}. To be predicted, it must vary.")
    if recipe.missing is None and (codes := missing_codes(known)):
        others = known[~np.isin(known, codes)]
        flag = f"{codes[0]:g}" if len(codes) == 1 else f"'[{', '.join(f'{code:g}' for code in codes)}]'"
        raise UserError(
            f"The values of {recipe.target} run from {others.min():g} to {others.max():g}, apart from "
            f"{listed(f'{code:g}' for code in codes)}, which looks like a code for a missing value. If it "
            f"is, add --data.missing={flag}. If all values are real, add --data.missing='[]'."
        )


def missing_codes(values: np.ndarray) -> list[float]:
    """Return the usual codes for a missing value that are here, and that stand apart from the rest."""
    distinct = np.unique(values)
    like_codes = np.array([bool(_CODE.fullmatch(f"{value:.7g}")) for value in distinct], bool)
    codes = []
    for value in distinct[like_codes].tolist():
        # The rest are the ordinary numbers, and the codes that lie nearer to those than this one does.
        away = np.abs(distinct - np.median(distinct))
        rest = distinct[~like_codes | (away < abs(value - np.median(distinct)))]
        if len(rest) < 2:
            continue
        low, high = rest.min(), rest.max()
        far = len(rest) > 2 and max(low - value, value - high) > high - low
        # A scale from -1 to 1 is no code.
        only_negative = value < 0 <= low and value != -distinct[-1]
        if (far or only_negative) and (value or np.mean(values == 0) < _MANY_ZEROS):
            codes.append(value)
    return codes


def warn_of_missing_values(table: pd.DataFrame, missing: np.ndarray, name: str) -> None:
    """Say which subjects and how many trials are left out, because their rows are `missing` a value."""
    kept = set(table["subject"][~missing])
    if nobody := [subject for subject in table["subject"].unique() if subject not in kept]:
        warn(Notice("subject_left_out", f"Left out subject {listed(nobody)}, with no value of {name}."))
    others = table[missing & table["subject"].isin(kept) & (table["window"] == 0)]
    if len(others):
        who = listed(others["subject"].unique())
        warn(Notice("left_out", f"Left out {len(others)} trials with no value of {name}, of subject {who}."))

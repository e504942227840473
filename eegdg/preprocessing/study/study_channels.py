"""The channels of a study whose recordings do not all have the same good ones."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, warn
from eegdg.preprocessing.rebuilding import ONE_IN, are_few, site_positions
from eegdg.preprocessing.study.survey import Survey
from eegdg.recording.channels import is_electrode
from eegdg.recording.recipe import Recipe

#: A channel belongs to the study's cap if more than this share of the recordings have it.
_HELD = 1 / 3
#: A lack follows the class if the share of recordings with it differs this much between two classes:
#: for one channel, and for any channel at all. The second drops more channels, and varies more by chance.
_ONE_GAP, _ANY_GAP = 0.25, 0.5
_COMMON = "--data.channels=common uses only the channels that every recording has."


def study_channels(
    surveys: Mapping[str, Sequence[Survey]], recipe: Recipe, *, common: bool
) -> tuple[str, ...]:
    """Choose the channels of all trials, and say which are left out. Refuse what cannot be rebuilt.

    surveys: the recordings of each subject.
    recipe: as the user gave it, with no channels.
    common: whether the user asked for only the channels that every recording has.
    """
    everyone = [one for own in surveys.values() for one in own]
    seen = _in_usual_order(everyone)
    lacks = _lacks(everyone, seen, recipe)
    shared = [name for name in seen if all(name in one["channels"] for one in everyone)]
    kept = without_lost_bads(shared, everyone) if recipe.interpolate == "auto" else shared
    extras = [name for name in _no_electrodes(seen, everyone) if name not in kept]
    if not common:
        usual = lacks.columns[(~lacks).mean() > _HELD]
        kept = [name for name in seen if name in kept or (name in usual and name not in extras)]
    telling = _telling(lacks[kept], surveys)
    if 2 * len(telling) > len(kept) and not common:
        raise UserError(
            f"The recordings that lack {listed(telling)} are mostly of one class or site, which rebuilt "
            f"channels would give away: {_who_lacks(lacks[telling])}. Only {len(kept) - len(telling)} of "
            f"{len(kept)} channels are left. Match the names with data.rename, or else {_COMMON}"
        )
    kept = [name for name in kept if name not in telling]
    if common and recipe.interpolate == "auto":
        kept = without_lost_bads(kept, everyone)
    if not kept:
        raise UserError(
            f"No channel is there and good in every recording: {_who_lacks(lacks)}. "
            "Leave those files out, or use channels that are marked as bad with --data.interpolate=false."
        )
    _refuse_beyond_repair(everyone, lacks[kept], recipe)
    if dropped := [name for name in seen if name not in (*kept, *extras, *telling)]:
        text = f"Left out the channels {listed(dropped)}: {_who_lacks(lacks[dropped])}."
        fix = "To keep them, list all channels in data.channels and set --data.interpolate=true."
        warn(Notice("lost_channels", text, fix))
    if telling:
        text = (
            f"Left out the channels {listed(telling)}, since rebuilding them would give away the class or "
            f"the site: {_who_lacks(lacks[telling])}."
        )
        warn(Notice("lost_channels", text))
    return tuple(kept)


def check_listed_channels(surveys: Mapping[str, Sequence[Survey]], recipe: Recipe) -> None:
    """Refuse to rebuild, unasked, a channel of `data.channels` that nobody has or that tells the class."""
    everyone = [one for own in surveys.values() for one in own]
    channels, seen = list(recipe.channels or ()), _in_usual_order(everyone)
    fix = "Correct data.channels, or rebuild them all the same with --data.interpolate=true."
    if absent := [name for name in channels if name not in seen]:
        raise UserError(
            f"{everyone[0]['name']} has no channel {listed(absent)}. It has {listed(seen, 70)}. {fix}"
        )
    lacks = _lacks(everyone, channels, recipe)
    if telling := _telling(lacks, surveys):
        raise UserError(
            f"The recordings that lack {listed(telling)} are mostly of one class or site, which rebuilt "
            f"channels would give away: {_who_lacks(lacks[telling])}. {fix}"
        )


def without_lost_bads(channels: Sequence[str], surveys: Sequence[Survey]) -> list[str]:
    """Leave out of `channels` those that a recording marks as bad and cannot rebuild."""
    kept = list(channels)
    for one in surveys:
        bads = [name for name in kept if name in one["bads"]]
        if bads and not _can_rebuild(one, bads, kept):
            placeless = [name for name in bads if name in one["placeless"]]
            # With fewer channels, the bad ones of an earlier recording may no longer be few.
            return without_lost_bads([name for name in kept if name not in (placeless or bads)], surveys)
    return kept


def _in_usual_order(surveys: Sequence[Survey]) -> list[str]:
    """Every channel that some recording has, first those of the commonest cap."""
    caps = Counter(tuple(one["channels"]) for one in surveys)
    ranked = sorted(caps, key=lambda cap: (-caps[cap], -len(cap)))
    return list(dict.fromkeys(name for cap in ranked for name in cap))


def _no_electrodes(seen: Sequence[str], surveys: Sequence[Survey]) -> list[str]:
    """The channels that only their signal made EEG: some recording disagrees, or the cap has other names."""
    unnamed = [name for name in seen if not is_electrode(name)]
    if 2 * len(unnamed) < len(seen):
        return unnamed
    return [name for name in unnamed if any(name in one["others"] for one in surveys)]


def _lacks(surveys: Sequence[Survey], channels: Sequence[str], recipe: Recipe) -> pd.DataFrame:
    """For each recording and channel, whether it would have to be rebuilt."""
    rows = []
    for one in surveys:
        good = set(one["channels"]) - set(one["bads"] if recipe.interpolate else ())
        rows.append([name not in good for name in channels])
    return pd.DataFrame(rows, [one["name"] for one in surveys], list(channels), dtype=bool)


def _who_lacks(lacks: pd.DataFrame) -> str:
    affected = lacks[lacks.any(axis=1)]
    each = [f"{file} has no good {listed(lacks.columns[row], 6)}" for file, row in affected.iterrows()]
    return listed(each, 6)


def _can_rebuild(survey: Survey, lacking: Sequence[str], channels: Sequence[str]) -> bool:
    placed = [name for name in channels if name not in lacking and name not in survey["placeless"]]
    for name in lacking:
        if name in survey["placeless"] or (name not in survey["channels"] and name not in site_positions()):
            return False
    return are_few(lacking, channels) and len(placed) >= max(3, len(lacking))


def _refuse_beyond_repair(surveys: Sequence[Survey], lacks: pd.DataFrame, recipe: Recipe) -> None:
    if recipe.interpolate not in (False, "auto") or not lacks.to_numpy().any():
        return
    channels, beyond = list(lacks.columns), lacks.any(axis=1).to_numpy(copy=True)
    reason = "data.interpolate is false"
    if recipe.interpolate:
        reason = f"channels are rebuilt only at known positions, and at most one in {ONE_IN}"
        for row in np.flatnonzero(beyond).tolist():
            beyond[row] = not _can_rebuild(surveys[row], list(lacks.columns[lacks.iloc[row]]), channels)
    if beyond.any():
        raise UserError(
            f"Of the study's {len(channels)} channels, {_who_lacks(lacks[beyond])}; and {reason}. Leave out "
            f"those files, or match their names with data.rename. Or else {_COMMON}"
        )


def _telling(lacks: pd.DataFrame, surveys: Mapping[str, Sequence[Survey]]) -> list[str]:
    """The channels whose lack follows the class or the site. A model could tell that they were rebuilt."""
    lacks = lacks.loc[:, lacks.any() & ~lacks.all()]
    if lacks.empty:
        return []
    shares, sites = _class_shares([one for own in surveys.values() for one in own]), _sites(surveys)
    telling = []
    for name in lacks:
        lacking = lacks[name].to_numpy()
        if _follows_class(lacking, shares, _ONE_GAP) or any(lacking[rows].all() for rows in sites):
            telling.append(str(name))
    # Each patient may have another bad channel, and no control any.
    if _follows_class(lacks.drop(columns=telling).any(axis=1).to_numpy(), shares, _ANY_GAP):
        return list(lacks.columns)
    return telling


def _class_shares(surveys: Sequence[Survey]) -> np.ndarray:
    """Return the share of each recording's trials that has each class. A value counts as low or high."""
    values = np.array([one["value"] for one in surveys], float)
    if len(np.unique(values[~np.isnan(values)])) > 1:
        middle = min(np.nanmedian(values), np.nanmax(values[values < np.nanmax(values)]))
        high = np.where(np.isnan(values), 0.5, values > middle)
        return np.column_stack([1 - high, high])
    counts = pd.DataFrame([one["classes"] for one in surveys]).fillna(0).to_numpy()
    return counts / counts.sum(1, keepdims=True)


def _follows_class(lacking: np.ndarray, shares: np.ndarray, gap: float) -> bool:
    """`shares` is (recording, class): the part of each recording's trials that has the class."""
    from scipy.stats import chi2_contingency

    if lacking.all() or not lacking.any():
        return False
    table = np.array([shares[lacking].sum(0), shares[~lacking].sum(0)])
    rates = table[0] / table.sum(0)
    if lacking.sum() == 1:  # One recording is no pattern, unless it is all that there is of a class.
        return bool(rates.max() == 1)
    return bool(np.ptp(rates) >= gap or chi2_contingency(table).pvalue < 0.01)


def _sites(surveys: Mapping[str, Sequence[Survey]]) -> list[list[int]]:
    """The rows of the recordings in each top folder that holds several people, as a site's folder does."""
    places = [(subject, one["name"]) for subject, own in surveys.items() for one in own]
    folders: dict[str, list[int]] = {}
    for row, (_, name) in enumerate(places):
        if "/" in name:
            folders.setdefault(name.partition("/")[0], []).append(row)
    return [rows for rows in folders.values() if len({places[row][0] for row in rows}) > 1]

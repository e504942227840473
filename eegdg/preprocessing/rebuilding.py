"""Rebuild a channel from the others: the splines, and the activity that they leave out."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from eegdg.core.errors import UserError, listed

#: Unless the user asks for more, at most one channel in this many is rebuilt.
ONE_IN = 5
#: A channel's own activity is what this many of its neighbours do not explain.
_NEIGHBOURS = 8


def are_few(rebuilt: Sequence[str], channels: Sequence[str]) -> bool:
    """Whether so few of `channels` are to be rebuilt that the others can stand in for them."""
    return ONE_IN * len(rebuilt) <= len(channels)


@cache
def site_positions() -> dict[str, np.ndarray]:
    import mne

    builtin = mne.channels.get_builtin_montages()
    name = "colin27_1005" if "colin27_1005" in builtin else "standard_1005"
    return mne.channels.make_standard_montage(name).get_positions()["ch_pos"]


def spline(good: list[str], rebuilt: list[str], sites: Mapping[str, np.ndarray], where: str) -> np.ndarray:
    """MNE's spherical splines as a (rebuilt, good) matrix, found by interpolating the identity."""
    import mne

    placed = [name for name in good if name in sites]
    if strange := [name for name in rebuilt if name not in sites]:
        raise UserError(
            f"Cannot interpolate {listed(strange)} in {where}: the file gives no position, and the cap's "
            "names are not those of 10-05 sites. Give the channels such names with data.rename."
        )
    if len(placed) < max(3, len(rebuilt)):
        raise UserError(
            f"Cannot interpolate {len(rebuilt)} channels from the {len(placed)} that {where} has at known "
            "positions. Choose fewer with data.channels."
        )
    with mne.use_log_level("error"):
        info = mne.create_info([*placed, *rebuilt], 1.0, "eeg")
        info.set_montage(mne.channels.make_dig_montage(dict(sites), coord_frame="head"))
        info["bads"] = list(rebuilt)
        raw = mne.io.RawArray(np.eye(len(placed) + len(rebuilt), len(placed)), info)
        weights = raw.interpolate_bads(origin="auto").get_data()[len(placed) :]
    matrix = np.zeros((len(rebuilt), len(good)))
    matrix[:, [good.index(name) for name in placed]] = weights
    return matrix


class OwnActivity:
    """Gives the rebuilt channels of a trial activity of their own, so that its covariance has full rank.

    A spline is a weighted sum of other channels. A real electrode also records something that the others
    do not, and a covariance model takes the logarithm of that part's power. So each rebuilt channel borrows
    that part from the nearest good channel: what is left of it after regression on its neighbours. It is
    played backwards, which keeps its size and spectrum but makes it independent of the trial's channels.
    Nothing is random, and no sample outside the trial is read, so a stream and a file give the same trial.

    channels: those of a trial.
    averaged: whether they have the average reference, which is then kept.
    """

    def __init__(
        self, channels: Sequence[str], rebuilt: Sequence[str], sites: Mapping[str, np.ndarray], averaged: bool
    ) -> None:
        good = [name for name in channels if name in sites and name not in rebuilt]
        self._averaged = averaged
        self._loans: list[tuple[int, int, list[int]]] = []
        free = list(good)
        for name in rebuilt:
            if name in channels and free:
                lender = _nearest_first(name, free, sites)[0]
                free.remove(lender)
                neighbours = _nearest_first(lender, good, sites)[1 : 1 + _NEIGHBOURS]
                rows = [channels.index(neighbour) for neighbour in neighbours]
                self._loans.append((channels.index(name), channels.index(lender), rows))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Return the trials (..., channel, time) with that activity added."""
        added = np.zeros_like(x)
        for row, lender, neighbours in self._loans:
            near = x[..., [lender, *neighbours], :].astype(np.float64)
            near -= near.mean(-1, keepdims=True)
            if self._averaged:  # The average mixes the lender into all others, and a difference undoes that.
                near = near[..., :-1, :] - near[..., -1:, :]
            own, others = near[..., :1, :], near[..., 1:, :]
            transposed = others.swapaxes(-1, -2)
            weights = own @ transposed @ np.linalg.pinv(others @ transposed, 1e-10, hermitian=True)
            added[..., row, :] = (own - weights @ others)[..., 0, ::-1]
        if self._averaged:
            added -= added.mean(-2, keepdims=True)
        return x + added


def _nearest_first(name: str, others: Sequence[str], sites: Mapping[str, np.ndarray]) -> list[str]:
    return sorted(others, key=lambda other: float(np.linalg.norm(sites[other] - sites[name])))

"""From a recording's channels to a recipe's: pick by name, interpolate, re-reference."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from eegdg.core.errors import UserError, listed
from eegdg.data.prepare.channels import is_eeg, normalise_all
from eegdg.data.recipe import Recipe


class Montage:
    """Maps signals (..., channel, time) whose rows are `channels` onto `recipe.channels`.

    rows: the rows that are read. Other channels affect nothing, not even the average reference.
    names: their standard names.
    rebuilt: the channels that are interpolated.
    """

    def __init__(self, recipe: Recipe, channels: Sequence[str], where: str, bads: Sequence[str] = ()) -> None:
        present = normalise_all(channels, where, recipe.rename)
        wanted = list(recipe.channels or present)
        anchors = list(recipe.reference) if isinstance(recipe.reference, tuple) else []
        needed = list(dict.fromkeys(wanted + anchors))
        unusable = set(recipe.interpolate if isinstance(recipe.interpolate, tuple) else ())
        if recipe.interpolate:
            unusable |= {name for name, given in zip(present, channels, strict=True) if given in bads}
        self.rebuilt = [name for name in needed if name not in present or name in unusable]
        if self.rebuilt and not recipe.interpolate:
            raise UserError(
                f"{where} has no channel {listed(self.rebuilt)}. It has {listed(present, 70)}. Rename its "
                "channels (data.rename), choose others (data.channels), or rebuild them (--interpolate for a "
                "decoder, data.interpolate in training)."
            )
        if recipe.reference == "average" and len(wanted) == 1:
            raise UserError("The average reference of one channel is zero. Set --data.reference=null.")
        self.names = [name for name in needed if name not in self.rebuilt]
        self.rows = [present.index(name) for name in self.names]
        self._spline = _spline(tuple(self.names), tuple(self.rebuilt), where) if self.rebuilt else None
        self._wanted = [(self.names + self.rebuilt).index(name) for name in wanted]
        self._anchors = [(self.names + self.rebuilt).index(name) for name in anchors]
        if recipe.reference == "average":
            self._anchors = self._wanted

    def __call__(self, picked: np.ndarray) -> np.ndarray:
        """The recipe's channels in float64, from `signal[..., self.rows, :]`."""
        # Rounded as the readers store it, so that a stream and a file give the same numbers.
        x = picked.astype(np.float32, copy=False).astype(np.float64)
        if self._spline is not None:
            x = np.concatenate([x, self._spline @ x], axis=-2)
        out = x[..., self._wanted, :]
        if self._anchors:
            out -= x[..., self._anchors, :].mean(-2, keepdims=True)
        return out


def eeg_channels(recipe: Recipe, channels: Sequence[str], not_eeg: Sequence[str], where: str) -> list[str]:
    """The standard names of the channels that hold EEG."""
    names = normalise_all(channels, where, recipe.rename)
    pairs = zip(names, channels, strict=True)
    return [name for name, given in pairs if given not in not_eeg and is_eeg(name)]


@cache
def site_positions() -> dict[str, np.ndarray]:
    import mne

    builtin = mne.channels.get_builtin_montages()
    name = "colin27_1005" if "colin27_1005" in builtin else "standard_1005"
    return mne.channels.make_standard_montage(name).get_positions()["ch_pos"]


def _spline(good: tuple[str, ...], rebuilt: tuple[str, ...], where: str) -> np.ndarray:
    """MNE's spherical splines as a (rebuilt, good) matrix, found by interpolating the identity."""
    import mne

    sites = site_positions()
    placed = [name for name in good if name in sites]
    if strange := [name for name in rebuilt if name not in sites]:
        raise UserError(
            f"Cannot interpolate {listed(strange)} in {where}: only 10-05 names have a known position. "
            "Give the channels such names with data.rename."
        )
    if len(placed) < max(3, len(rebuilt)):
        raise UserError(
            f"Cannot interpolate {len(rebuilt)} channels from the {len(placed)} that {where} has at known "
            "positions. Choose fewer with data.channels."
        )
    with mne.use_log_level("error"):
        info = mne.create_info([*placed, *rebuilt], 1.0, "eeg")
        info.set_montage(mne.channels.make_dig_montage(sites, coord_frame="head"))
        info["bads"] = list(rebuilt)
        raw = mne.io.RawArray(np.eye(len(placed) + len(rebuilt), len(placed)), info)
        weights = raw.interpolate_bads(origin="auto").get_data()[len(placed) :]
    matrix = np.zeros((len(rebuilt), len(good)))
    matrix[:, [good.index(name) for name in placed]] = weights
    return matrix

"""What scikit-learn passes as `X`: trials that are already filtered and cut, as an array or MNE's Epochs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from eegdg.core.errors import UserError, listed
from eegdg.io.formats.mne_objects import from_epochs
from eegdg.preprocessing.montage import Montage
from eegdg.recording.channels import names_for, normalise_all
from eegdg.recording.recipe import REVISION, Recipe

if TYPE_CHECKING:
    from eegdg.decoder.decoder import Decoder


@dataclass(frozen=True, eq=False)
class FinishedTrials:
    """`x` is in microvolts. Only Epochs have the rest; `start` is in seconds from the cue."""

    x: np.ndarray
    channels: list[str] | None = None
    sfreq: float | None = None
    start: float = 0.0
    bads: tuple[str, ...] = ()

    @property
    def window(self) -> list[float] | None:
        return [self.start, self.start + self.x.shape[2] / self.sfreq] if self.sfreq else None

    def for_decoder(self, decoder: Decoder) -> np.ndarray:
        """Return the decoder's channels in its order. Epochs with another rate or window are refused."""
        shape, window = decoder.pipeline.shapes[0], decoder.recipe.get("window")
        if self.channels is None or not self.sfreq or not self.window:
            return self.x
        if shape.sfreq and not np.isclose(self.sfreq, shape.sfreq):
            raise UserError(
                f"X is at {self.sfreq:g} Hz, and training was at {shape.sfreq:g} Hz. Resample it."
            )
        # A sliding recipe's window is that of the whole trial, not of what the model takes.
        if window and not decoder.recipe.get("sliding"):
            first, last = window[0], window[0] + (shape.size[-1] - 1) / self.sfreq
            if abs(self.start - first) * self.sfreq > 0.51 or self.x.shape[2] != shape.size[-1]:
                raise UserError(
                    f"X covers {_span(self.start, self.x.shape[2], self.sfreq)} from the cue, and training "
                    f"covered {first:g} to {last:g} s. Make the Epochs with tmin={first:g}, tmax={last:g}."
                )
        if shape.channels in ((), tuple(map(str, range(shape.size[0])))):  # trained on an unnamed array
            return self.x
        return self.with_channels(shape.channels, rebuild=decoder.expects is not None)

    def with_channels(self, wanted: Sequence[str], rebuild: bool = True) -> np.ndarray:
        """Return the `wanted` channels of Epochs. With `rebuild`, a few may be missing or marked as bad."""
        recipe = Recipe(channels=tuple(wanted), interpolate="auto", revision=REVISION if rebuild else 1)
        names = names_for(recipe, self.channels or (), "X")
        missing = [name for name in wanted if name not in names]
        bads = [name for name in wanted if name in self.bads and rebuild]
        if not missing and not bads:
            return self.x[:, [names.index(name) for name in wanted]]
        try:
            montage = Montage(recipe, self.channels or (), "X", bads)
        except UserError:
            fault = f"lacks the channels {listed(missing)}" if missing else f"marks {listed(bads)} as bad"
            raise UserError(
                f"X {fault}, and they cannot be rebuilt unasked. Interpolate them with MNE, or drop them "
                "from the Epochs that train."
            ) from None
        montage.warn_of_channels("X")
        return montage.at_full_rank(montage(self.x[:, montage.rows]).astype(np.float32))


def finished_trials(X: Any) -> FinishedTrials:
    # scikit-learn's splitters hand over Epochs as a list with one trial in each.
    pieces = X if isinstance(X, list | tuple) else [X]
    if not len(pieces) or not all(hasattr(piece, "event_id") for piece in pieces):
        return FinishedTrials(_as_array(X))
    recordings = [from_epochs(piece, "X") for piece in pieces]
    first, sfreq = recordings[0], recordings[0].sfreq or 1
    for each in recordings:
        if (each.channels, each.not_eeg, each.sfreq) != (first.channels, first.not_eeg, first.sfreq):
            raise UserError("The Epochs in X differ in their channels or rate.")
        if abs(each.tmin - first.tmin) * sfreq > 0.51 or each.signal.shape[2] != first.signal.shape[2]:
            spans = " and ".join(_span(one.tmin, one.signal.shape[2], sfreq) for one in (first, each))
            raise UserError(f"The Epochs in X cover different times from the cue: {spans}. Cut them alike.")
    rows = [row for row, name in enumerate(first.channels) if name not in first.not_eeg]
    names = list(normalise_all([first.channels[row] for row in rows], "X"))
    marked = {name for each in recordings for name in each.bads}
    bads = tuple(name for name, row in zip(names, rows, strict=True) if first.channels[row] in marked)
    x = np.concatenate([each.signal[:, rows] for each in recordings])
    return FinishedTrials(x, names, sfreq, first.tmin, bads)


def _as_array(X: Any) -> np.ndarray:
    from sklearn.utils import check_array

    try:
        np.asarray(X)
    except ValueError:
        raise UserError(
            "The trials in X differ in size, or mix arrays with Epochs. Cut them alike."
        ) from None
    try:
        return check_array(X, allow_nd=True, ensure_all_finite=False, input_name="X")
    except ValueError as error:
        raise UserError(str(error)) from None


def _span(start: float, samples: int, sfreq: float) -> str:
    return f"{start:g} to {start + (samples - 1) / sfreq:g} s"

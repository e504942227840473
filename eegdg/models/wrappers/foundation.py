"""What braindecode's foundation models were trained on, and the electrode positions that networks ask for.

The rates and scales are those in braindecode's documentation, or else in the authors' training code.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from eegdg.recording.channels import normalise


@dataclass(frozen=True)
class Foundation:
    """The input of a pretrained network.

    scale: the options of the preprocessor `scale`, or None if they are not known.
    patch: the option that gives the length of a patch, if a trial must be a whole number of them.
    leading_rows: tables with a row for each patch or channel, of which the first rows serve fewer.
    """

    sfreq: float
    scale: Mapping[str, Any] | None
    patch: str | None = None
    leading_rows: Mapping[str, int] = field(default_factory=dict)


_LABRAM = Foundation(200, {"unit": 100}, leading_rows={"temporal_embedding": 1})
_BIOT = Foundation(
    200, {"unit": "percentile"}, leading_rows={"encoder.channel_tokens.weight": 0, "encoder.index": 0}
)
_EEGPT = Foundation(256, {"unit": 1000})
_JEPA = Foundation(128, {"unit": 1})
FOUNDATIONS = {
    "CBraMod": Foundation(200, {"unit": 100}, patch="patch_size"),
    "EEGDINO": Foundation(200, {"unit": 100}),
    "Labram": _LABRAM,
    "InterpolatedLaBraM": _LABRAM,
    "BIOT": _BIOT,
    "InterpolatedBIOT": _BIOT,
    "EEGPT": _EEGPT,
    "InterpolatedEEGPT": _EEGPT,
    "REVE": Foundation(200, {"unit": "deviation", "clip": 15}),
    "LUNA": Foundation(256, {"unit": "deviation"}, patch="patch_size"),
    "SignalJEPA": _JEPA,
    "SignalJEPA_Contextual": _JEPA,
    "SignalJEPA_PostLocal": _JEPA,
    "SignalJEPA_PreLocal": _JEPA,
    "InterpolatedSignalJEPA": _JEPA,
    "ZUNA": Foundation(256, None, patch="fine_time_pts"),
}
#: The networks that read each electrode's position. So does every one whose name begins with Interpolated.
_PLACED = ("LUNA", "ZUNA", "SignalJEPA", "SignalJEPA_Contextual", "DGCNN")


def needs_positions(architecture: str) -> bool:
    return architecture in _PLACED or architecture.startswith("Interpolated")


def channel_info(channels: Sequence[str]) -> list[dict[str, Any]]:
    """Return braindecode's `chs_info`. A 10-05 site has a `loc`, and a pair of them has their midpoint's."""
    sites, described = _locations(), []
    for name in channels:
        channel: dict[str, Any] = {"ch_name": name}
        ends = [normalise(end) for end in normalise(name).split("-")]
        if all(end in sites for end in ends):
            channel |= {"kind": "eeg", "loc": np.mean([sites[end] for end in ends], axis=0)}
        described.append(channel)
    return described


@cache
def _locations() -> dict[str, np.ndarray]:
    """Return each site's `loc` as MNE's `set_montage` gives it: in metres, in the head's coordinates."""
    import mne

    builtin = mne.channels.get_builtin_montages()
    montage = mne.channels.make_standard_montage(
        "colin27_1005" if "colin27_1005" in builtin else "standard_1005"
    )
    info = mne.create_info(montage.ch_names, 100.0, "eeg").set_montage(montage)
    return {channel["ch_name"]: np.nan_to_num(channel["loc"]) for channel in info["chs"]}

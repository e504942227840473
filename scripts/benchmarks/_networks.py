"""Our convolutional networks, each with the peer that computes the same function."""

import sys
import warnings
from pathlib import Path

from torch import nn

import eegdg

sys.path.append(str(Path(__file__).resolve().parents[2] / "tests"))

#: Label to our model, its options, and braindecode's class. With none, the peer is layer by layer.
NETWORKS = {
    "stock EEGNet": ("eegnet", {}, "EEGNet"),
    "ShallowConvNet": ("shallow", {}, "ShallowFBCSPNet"),
    "DeepConvNet": ("deep", {}, "Deep4Net"),
    "ensemble variant, 1 member": ("eegnet", {"variant": "ensemble"}, None),
    "ensemble variant, 7 members": ("eegnet", {"variant": "ensemble", "members": 7}, None),
}


def ours(label: str, channels: int, times: int) -> nn.Module:
    name, options, _ = NETWORKS[label]
    return eegdg.create("models", name, n_channels=channels, n_times=times, n_classes=2, sfreq=100, **options)


def peer(label: str, channels: int, times: int) -> nn.Module:
    _, options, name = NETWORKS[label]
    if name is None:
        import layer_by_layer

        return layer_by_layer.eegnet(ours(label, channels, times), options["variant"])
    with warnings.catch_warnings(action="ignore"):
        try:
            from braindecode import models
        except ImportError:
            sys.exit("This benchmark needs braindecode: pip install 'eegdg[braindecode]'.")
        return getattr(models, name)(n_chans=channels, n_times=times, n_outputs=2)


def peer_name(label: str) -> str:
    return "braindecode" if NETWORKS[label][2] else "layer by layer"

"""EEGNet: the network, its variants, its fast path, and a folded form of that for prediction."""

from eegdg.models.eegnet.network import EEGNet

__all__ = ["EEGNet"]

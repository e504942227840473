"""EEGNet, its variants and its form for prediction."""

from eegdg.models.eegnet.network import EEGNet

__all__ = ["EEGNet"]

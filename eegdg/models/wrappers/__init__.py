"""Other libraries' models as eegdg models."""

"""A pickle names its class by the module, and those of the first release name it here."""

from eegdg.classifier import EEGDGClassifier as EEGDGClassifier

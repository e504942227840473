"""A pickle names the function that reads it, and those of earlier releases name it here."""

from eegdg.decoder.decoder import _unpickled as _unpickled

"""Which reference `data.reference: auto` stands for."""

from dataclasses import replace

from eegdg.core.errors import listed
from eegdg.core.notices import Notice, warn
from eegdg.recording.channels import is_bipolar
from eegdg.recording.recipe import Recipe

#: With fewer channels, their average holds much of the signal of each, so `auto` does not subtract it.
_FULL_CAP = 16
#: Up to this many channels, an average that the user asks for draws a warning.
_FEW_CHANNELS = 3


def with_settled_reference(recipe: Recipe) -> Recipe:
    """Replace the reference `auto` by the average on a full cap, and by no new reference on any other.

    A bipolar channel is a difference already, and shares no reference with the others.
    """
    if recipe.reference != "auto":
        return recipe
    channels = recipe.channels or ()
    bipolar = sum(map(is_bipolar, channels))
    full_cap = len(channels) >= _FULL_CAP and bipolar < len(channels) / 2
    return replace(recipe, reference="average" if full_cap else None)


def warn_of_reference(recipe: Recipe) -> None:
    if recipe.reference != "average" or len(recipe.channels or ()) > _FEW_CHANNELS:
        return
    text = f"The average reference over only {listed(recipe.channels or ())} removes much of their signal."
    warn(Notice("few_channel_reference", text, "Set --data.reference=null to keep the recorded reference."))

"""Which of a model's arguments the data decides, and which the config."""

import inspect
from collections.abc import Collection
from typing import Any

#: Arguments that the framework gives to a model that names them.
FROM_DATA = ("n_channels", "n_times", "n_classes", "sfreq", "channels", "class_counts", "n_domains")
#: What braindecode and torchvision call some of them. A plain module may use these names too.
OTHER_NAMES = {"n_chans": "n_channels", "n_outputs": "n_classes", "num_classes": "n_classes"}
#: The framework's own key in the section of a plain module.
FEATURE_LAYER = "feature_layer"


def may_be_plain(model: Any) -> bool:
    """Return whether a class or function may give an `nn.Module` that is no `eegdg.Model`."""
    from torch import nn

    from eegdg.core.model import Model

    return not inspect.isclass(model) or (issubclass(model, nn.Module) and not issubclass(model, Model))


def given_by_data(model: Any, options: Collection[str] = ()) -> tuple[str, ...]:
    """Return the arguments that the data decides, for a model whose config sets `options`.

    A plain module was not written for these names. So its config may set any of them, and where its
    `channels` is a number, that is a width and not the channels' names.
    """
    if not may_be_plain(model):
        return FROM_DATA
    own = set(options)
    channels = inspect.signature(model).parameters.get("channels")
    if channels and (channels.annotation in (int, "int") or isinstance(channels.default, int)):
        own.add("channels")
    return tuple(name for name in (*FROM_DATA, *OTHER_NAMES) if name not in own)

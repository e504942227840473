"""Let one formula serve single models and ensembles.

The task loss is summed over an ensemble's members. Terms here are too, so a weight means the same to each
member as to a single model.
"""

from torch import Tensor

from eegdg import Outputs


def member_features(outputs: Outputs) -> Tensor:
    """(trial, member, feature), with one member for a single model."""
    return outputs.features if outputs.features.ndim == 3 else outputs.features[:, None]


def member_logits(outputs: Outputs) -> Tensor:
    """(trial, member, class), with one member for a single model."""
    return outputs.logits[:, None] if outputs.member_logits is None else outputs.member_logits

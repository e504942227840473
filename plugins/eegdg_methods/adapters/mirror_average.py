"""Test-time averaging over a trial and its mirror image."""

from collections.abc import Callable

import torch
from torch import Tensor

from eegdg import Adapter, Needs, Shape
from eegdg_methods.shared.mirror_image import mirror_channels, mirror_logits


class MirrorAverage(Adapter):
    """Average the logits of a trial and of its mirror image, with the classes swapped back.

    It reads no other trial. It suits a model that was trained with the transform `mirror`.
    """

    needs = Needs(signal=True, access="none", classes=True)
    channels: Tensor
    columns: Tensor

    def __init__(self) -> None:
        super().__init__()
        for name in ("channels", "columns"):
            self.register_buffer(name, torch.empty(0, dtype=torch.long), persistent=False)

    def setup(self, shape: Shape) -> None:
        self.channels = torch.tensor(mirror_channels(shape.channels))
        self.columns = torch.tensor(mirror_logits(shape.targets))

    def forward(self, x: Tensor, score: Callable[[Tensor], Tensor]) -> Tensor:
        # One call, so that an adapter inside `score` meets each trial once.
        both = torch.cat([x, x.index_select(1, self.channels.to(x.device))])
        plain, mirrored = score(both).unflatten(0, (2, -1)).unbind()
        return (plain + mirrored.index_select(-1, self.columns.to(x.device))) / 2

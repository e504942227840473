"""Left-right reflection of trials and their labels."""

import torch
from torch import Tensor

from eegdg import Batch, Context, Needs, Transform, View
from eegdg_methods.shared.mirror_image import mirror_channels, mirror_classes, mirror_logits
from eegdg_methods.shared.option_types import Share


def permute_channels(x: Tensor, order: Tensor) -> Tensor:
    """Give each trial of `x` (trial, channel, time) its own channel order (trial, channel), in one copy."""
    first_rows = torch.arange(len(x), device=x.device)[:, None] * x.shape[1]
    return x.flatten(0, 1).index_select(0, (first_rows + order).flatten()).view(x.shape)


class Mirror(Transform):
    """Swap left and right channels by name, and with them the lateralised labels.

    Whitening by a symmetric root commutes with the swap, so aligned trials stay aligned.

    probability: the chance that a trial is mirrored. A model without gradient steps gets both forms.
    """

    needs = Needs(signal=True, classes=True)
    channels: Tensor
    classes: Tensor
    columns: Tensor

    def __init__(self, probability: Share = 0.5) -> None:
        super().__init__()
        self.probability = probability
        for name in ("channels", "classes", "columns"):
            self.register_buffer(name, torch.empty(0, dtype=torch.long), persistent=False)

    def setup(self, context: Context) -> None:
        shape = context.shape
        self.channels = torch.tensor(mirror_channels(shape.channels))
        per_target = [torch.tensor(images) for images in mirror_classes(shape.targets)]
        self.classes = torch.nn.utils.rnn.pad_sequence(per_target)
        self.columns = torch.tensor(mirror_logits(shape.targets))

    def forward(self, batch: Batch) -> Batch:
        return batch.replace(**{name: self._mirror(view) for name, view in batch.items()})

    def extend(self, train: View) -> View:
        """Every trial, and then the mirror image of each."""
        rows = torch.arange(2 * len(train))
        return self._mirror(train[rows % len(train)], rows[:, None] >= len(train))

    def _mirror(self, view: View, flip: Tensor | None = None) -> View:
        x, y, soft = view.x, view.y, view.soft
        if flip is None:
            flip = torch.rand(len(x), 1, device=x.device) < self.probability
        order = torch.where(flip, self.channels, torch.arange(x.shape[1], device=x.device))
        if y is not None:
            labels = y.reshape(len(y), -1)
            y = torch.where(flip, self.classes.gather(0, labels), labels).view(y.shape)
        if soft is not None:
            soft = torch.where(flip, soft.index_select(1, self.columns), soft)
        return view.replace(x=permute_channels(x, order), y=y, soft=soft)

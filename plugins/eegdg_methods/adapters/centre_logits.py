"""Take away a person's leaning towards some classes."""

from collections.abc import Callable

from torch import Tensor

from eegdg import Adapter, Needs


class CentreLogits(Adapter):
    """Subtract a session's mean logits, for sessions whose classes are known to be equally frequent.

    With other shares, or with few trials, it makes predictions worse. It reads whole sessions, so it cannot
    stream. A session of one trial is left as it is.
    """

    needs = Needs(access="transductive", classes=True)

    def forward(self, x: Tensor, score: Callable[[Tensor], Tensor]) -> Tensor:
        logits = score(x)
        return logits - logits.mean(0) if len(x) > 1 else logits

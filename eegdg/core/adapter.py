"""The contract of a test-time adapter."""

from collections.abc import Callable

from torch import Tensor, nn

from eegdg.core.context import Shape
from eegdg.core.model import Model
from eegdg.core.needs import Needs
from eegdg.core.preprocessor import Aligner


class Adapter(nn.Module):
    """Changes how a Decoder scores a new recording, from unlabelled trials.

    Each recording gets a fresh copy of the adapter and of the model. With `access: causal` the trials
    arrive one at a time, in order; otherwise many at once, and all at once if `transductive`.
    """

    needs: Needs = Needs(access="causal")
    #: Whether it keeps the alignment references itself, through `reference`.
    aligns: bool = False

    def setup(self, shape: Shape) -> None:
        """Learn the shape of the model's input."""

    def start(self, model: Model) -> None:
        """Begin a recording. `model` is a private copy, in evaluation mode, that may be changed."""

    def reference(self, aligner: Aligner, x: Tensor, prior: Tensor | None) -> Tensor:
        """The reference for the trial `x`. `prior` is the one that calibration gave, if any."""
        raise NotImplementedError

    def forward(self, x: Tensor, score: Callable[[Tensor], Tensor]) -> Tensor:
        """The logits of preprocessed trials. `score` gives them without this adapter."""
        return score(x)

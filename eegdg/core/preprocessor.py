"""The contracts of the plugins that stand between the trials and the model."""

from typing import Literal

from pydantic import PositiveInt
from torch import Tensor, nn

from eegdg.core.context import Shape
from eegdg.core.needs import Needs


class Preprocessor(nn.Module):
    """Always on, fitted after the split and saved in the Decoder. It keeps what it learns in buffers."""

    needs: Needs = Needs()
    #: Whether it turns signals into feature vectors.
    makes_features: bool = False

    def setup(self, shape: Shape) -> None:
        """Learn the shape of the input. Called before `fit`, and again when a Decoder is loaded."""

    def fit(self, x: Tensor, y: Tensor) -> None:
        """Learn from the training trials. `y` is (trial,) or (trial, target)."""

    def forward(self, x: Tensor) -> Tensor:
        """Transform each trial on its own."""
        raise NotImplementedError


class Aligner(Preprocessor):
    """A preprocessor with one reference per subject, session or run, estimated without labels.

    `reference` says which trials of a test recording give it: `all`, the protocol's `calibration`
    part, or the first so many, which are then not scored. A recording that has training trials
    uses those.
    """

    #: Whether a reference is one covariance matrix, whose inverse root aligns a trial.
    one_matrix: bool = True

    def __init__(
        self,
        per: Literal["subject", "session", "run"] = "session",
        reference: Literal["all", "calibration"] | PositiveInt = "all",
    ) -> None:
        super().__init__()
        self.per, self.reference = per, reference
        self.needs = Needs(signal=True, access="transductive" if reference == "all" else "causal")

    def estimate(self, x: Tensor) -> Tensor:
        """The reference of one recording's trials."""
        raise NotImplementedError

    def update(self, reference: Tensor, x: Tensor, weight: float) -> Tensor:
        """Move `reference` the share `weight` of the way towards the reference of the trials `x`."""
        return reference.lerp(self.estimate(x), weight)

    def align(self, x: Tensor, reference: Tensor) -> Tensor:
        raise NotImplementedError

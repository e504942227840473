"""The contracts of the plugins that stand between the trials and the model."""

from typing import Literal

from pydantic import PositiveInt
from torch import Tensor, nn

from eegdg.core.context import Shape
from eegdg.core.needs import Needs


class Preprocessor(nn.Module):
    """A step before the model that is fitted after the split and saved in the `Decoder`: define `forward`.

    It keeps what it learns in buffers. Two optional methods serve the ONNX export.
    `details(n_times, reference)` returns a mapping for the export's description.
    `as_linear(n_times, reference)` returns the step as a function that can be traced, if `forward` cannot.

    Attributes
    ----------
    needs : Needs
    makes_features : bool
        Whether it turns signals into feature vectors.

    Examples
    --------
    >>> import torch, eegdg
    >>> class LogVariance(eegdg.Preprocessor):
    ...     needs, makes_features = eegdg.Needs(signal=True), True
    ...
    ...     def forward(self, x):
    ...         return x.var(-1).log()
    >>> LogVariance()(torch.randn(8, 3, 100)).shape
    torch.Size([8, 3])
    """

    needs: Needs = Needs()
    makes_features: bool = False

    def setup(self, shape: Shape) -> None:
        """Learn the shape of the input. Called before `fit`, and again when a `Decoder` is loaded.

        Parameters
        ----------
        shape : Shape
        """

    def fit(self, x: Tensor, y: Tensor) -> None:
        """Learn from the training trials.

        Parameters
        ----------
        x : Tensor, shape (trial, channel, time) or (trial, feature)
        y : Tensor, shape (trial,) or (trial, target)
            Class indices; or for a `Value` floats, in standard deviations from their mean.
        """

    def forward(self, x: Tensor) -> Tensor:
        """Transform each trial on its own.

        Parameters
        ----------
        x : Tensor, shape (trial, channel, time) or (trial, feature)

        Returns
        -------
        Tensor, shape (trial, ...)
        """
        raise NotImplementedError


class Aligner(Preprocessor):
    """A preprocessor with one reference per recording, estimated without labels.

    Define `estimate` and `align`.

    Parameters
    ----------
    per : {"subject", "session", "run"}
        What one recording is.
    reference : {"all", "calibration"} or int
        Which trials of a test recording give its reference: all, the protocol's calibration part, or the
        first so many, which are then not scored. A recording that has training trials uses those.

    Attributes
    ----------
    one_matrix : bool
        Whether a reference is one covariance matrix, whose inverse root aligns a trial.

    Examples
    --------
    >>> import eegdg
    >>> class ChannelGain(eegdg.Aligner):
    ...     one_matrix = False
    ...
    ...     def estimate(self, x):
    ...         return x.square().mean((0, 2))
    ...
    ...     def align(self, x, reference):
    ...         return x / reference.sqrt()[:, None]
    >>> ChannelGain(reference=20).needs.access
    'causal'
    """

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
        """The reference of one recording.

        Parameters
        ----------
        x : Tensor, shape (trial, channel, time)

        Returns
        -------
        Tensor
            (channel, channel) if `one_matrix` is set.
        """
        raise NotImplementedError

    def update(self, reference: Tensor, x: Tensor, weight: float) -> Tensor:
        """Move a reference towards that of some new trials.

        Parameters
        ----------
        reference : Tensor
        x : Tensor, shape (trial, channel, time)
        weight : float
            The share of the way to go, from 0 to 1.

        Returns
        -------
        Tensor
        """
        return reference.lerp(self.estimate(x), weight)

    def align(self, x: Tensor, reference: Tensor) -> Tensor:
        """Align trials by their recording's reference.

        Parameters
        ----------
        x : Tensor, shape (trial, channel, time)
        reference : Tensor

        Returns
        -------
        Tensor, shape (trial, channel, time)
        """
        raise NotImplementedError

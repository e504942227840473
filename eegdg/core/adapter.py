"""The contract of a test-time adapter."""

from collections.abc import Callable

from torch import Tensor, nn

from eegdg.core.context import Shape
from eegdg.core.model import Model
from eegdg.core.needs import Needs
from eegdg.core.preprocessor import Aligner


class Adapter(nn.Module):
    """Changes how a `Decoder` scores a new recording, from unlabelled trials.

    Each recording gets a fresh copy of the adapter and of the model.

    Attributes
    ----------
    needs : Needs
        With `access="causal"` the trials arrive one at a time, in order; with `transductive` all at once;
        and with `none` in chunks of any size.
    aligns : bool
        Whether it keeps the alignment references itself, through `reference`.

    Examples
    --------
    >>> import eegdg
    >>> class BothSigns(eegdg.Adapter):
    ...     needs = eegdg.Needs(access="none")
    ...
    ...     def forward(self, x, score):
    ...         return (score(x) + score(-x)) / 2
    """

    needs: Needs = Needs(access="causal")
    aligns: bool = False

    def setup(self, shape: Shape) -> None:
        """Learn the shape of the model's input.

        Parameters
        ----------
        shape : Shape
        """

    def start(self, model: Model) -> None:
        """Begin a recording.

        Parameters
        ----------
        model : Model
            A private copy, in evaluation mode, that may be changed.
        """

    def reference(self, aligner: Aligner, x: Tensor, prior: Tensor | None) -> Tensor:
        """The alignment reference for the next trial. Called only if `aligns` is set.

        Parameters
        ----------
        aligner : Aligner
        x : Tensor, shape (1, channel, time)
        prior : Tensor or None
            The reference that calibration gave, if any.

        Returns
        -------
        Tensor
        """
        raise NotImplementedError

    def forward(self, x: Tensor, score: Callable[[Tensor], Tensor]) -> Tensor:
        """Score preprocessed trials.

        Parameters
        ----------
        x : Tensor, shape (trial, channel, time) or (trial, feature)
        score : callable
            Gives the logits of trials without this adapter.

        Returns
        -------
        Tensor, shape (trial, class)
            Logits; or for a `Value` the model's one output.
        """
        return score(x)

    def vote(self, answers: Tensor) -> Tensor:
        """Optional: join the answers of a decoder's models, in place of their mean.

        Each model has its own copy of the adapter, and that of the first is asked.

        Parameters
        ----------
        answers : Tensor, shape (model, trial, class)
            Class probabilities, or predicted values, in float64 on the CPU.

        Returns
        -------
        Tensor, shape (trial, class)
        """
        return answers.mean(0)

"""The contract of a model."""

from collections.abc import Mapping
from typing import Any, ClassVar

from torch import Tensor, nn

from eegdg.core.batch import Outputs, View
from eegdg.core.needs import Needs


class Model(nn.Module):
    """A backbone in two halves: define `encode` and `head`.

    `__init__` is given whichever of `n_channels`, `n_times`, `n_classes`, `sfreq`, `channels`,
    `class_counts` and `n_domains` it names. Feature vectors have `n_times=1` and no time axis.
    An ensemble takes its size as the option `members`. An option `frequencies` that is None by default
    is filled with each class's stimulus frequency in Hz, or None for a class that has none.

    To predict a `Value`, a model is built with `n_classes=1`, and its one output is the value in the unit
    of `View.y`. A model that cannot do so declares `Needs(classes=True)`.

    Attributes
    ----------
    needs : Needs
        A model whose `needs.access` is `transductive` is evaluated on one whole session at a time.
    takes_domain : bool
        Whether `encode` takes `domain`: each trial's domain index in training, and None in evaluation.
    any_length : bool
        A class attribute: whether it takes trials that are cropped from their start, with no refit. A run
        then also scores shorter windows.
    alignment : mapping
        A class attribute: the options that suit it in an alignment that has them. The config's values win.
    preprocessors : tuple of str
        A class attribute: the preprocessors that make its input. They follow those of the config, and run
        once for each window, before `data.neighbours` joins the windows. An option `windows_around` is
        filled with that key's value.
    taps : torch.nn.ModuleDict
        `nn.Identity` modules, in order, that `encode` passes (trial, map, time) tensors through.

    Examples
    --------
    >>> import torch, eegdg
    >>> class LogPower(eegdg.Model):
    ...     def __init__(self, n_channels: int, n_classes: int):
    ...         super().__init__()
    ...         self.linear = torch.nn.Linear(n_channels, n_classes)
    ...
    ...     def encode(self, x):
    ...         return x.var(-1).log()
    ...
    ...     def head(self, features):
    ...         return self.linear(features)
    >>> LogPower(3, 2)(torch.randn(8, 3, 100)).logits.shape
    torch.Size([8, 2])
    """

    needs: Needs = Needs()
    takes_domain: ClassVar[bool] = False
    any_length: ClassVar[bool] = False
    alignment: ClassVar[Mapping[str, Any]] = {}
    preprocessors: ClassVar[tuple[str, ...]] = ()

    def __init__(self) -> None:
        super().__init__()
        self.taps = nn.ModuleDict()

    def encode(self, x: Tensor) -> Tensor:
        """Turn trials into features.

        Parameters
        ----------
        x : Tensor, shape (trial, channel, time) or (trial, feature)

        Returns
        -------
        Tensor, shape (trial, feature) or (trial, member, feature)
        """
        raise NotImplementedError

    def head(self, features: Tensor) -> Tensor:
        """Turn features into logits, along the last axis.

        Parameters
        ----------
        features : Tensor, shape (trial, feature) or (trial, member, feature)

        Returns
        -------
        Tensor, shape (trial, class) or (trial, member, class)
        """
        raise NotImplementedError

    def forward(self, x: Tensor, domain: Tensor | None = None) -> Outputs:
        """Run both halves.

        Parameters
        ----------
        x : Tensor, shape (trial, channel, time) or (trial, feature)
        domain : Tensor, shape (trial,), optional
            Passed to `encode` if `takes_domain` is set.

        Returns
        -------
        Outputs
        """
        features = self.encode(x, **({"domain": domain} if self.takes_domain else {}))
        logits = self.head(features)
        if logits.ndim == 3:
            return Outputs(features, logits.mean(1), logits)
        return Outputs(features, logits)


class FittedModel(Model):
    """A model that is fitted in one call, without gradient steps.

    Define `fit` beside `encode` and `head`, and keep what it learns in buffers.

    Attributes
    ----------
    reads_validation : bool
        Whether `fit` chooses anything on the validation trials. If not, a run lets those trials train too.
    deterministic : bool
        Whether `fit` draws no random numbers. `compare` then needs only one seed of the model.
    """

    reads_validation: bool = True
    deterministic: bool = False

    def fit(self, train: View, validation: View | None) -> None:
        """Learn from the training trials.

        Parameters
        ----------
        train : View
            Every training trial, preprocessed, on the CPU.
        validation : View or None
            The validation trials, if the fold has some.
        """
        raise NotImplementedError

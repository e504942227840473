"""Any braindecode model, split into `encode` and `head`."""

import inspect
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Annotated, Any

import torch
from pydantic import AfterValidator
from torch import Tensor, nn

from eegdg.core.errors import UserError, unknown
from eegdg.core.model import Model
from eegdg.core.needs import Needs
from eegdg.models.wrappers.extras import import_extra


def architectures() -> dict[str, Any]:
    """Return braindecode's own model classes. A decoder's file names one, so nothing else may be found."""
    return dict(import_extra("braindecode.models.util", "braindecode").models_dict)


def _known(name: str) -> str:
    if name not in architectures():
        raise ValueError(str(unknown("architecture", name, architectures())).removesuffix("."))
    return name


class Braindecode(Model):
    """Any braindecode model by name. The features are what its final layer is given.

    architecture: the class name, such as EEGConformer.
    options: its arguments, except those that the data decides. An activation goes by name, such as GELU.

    For a value, a linear layer replaces the final one, which may limit its weights or end in a softmax.
    """

    needs = Needs(signal=True)

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        sfreq: float | None = None,
        channels: tuple[str, ...] = (),
        *,
        architecture: Annotated[str, AfterValidator(_known)],
        options: dict[str, Any] | None = None,
    ) -> None:
        super().__init__()
        network = architectures()[_known(architecture)]
        from_data = {
            "n_chans": n_channels,
            "n_times": n_times,
            "n_outputs": n_classes,
            "sfreq": sfreq,
            "input_window_seconds": None,
            "chs_info": [{"ch_name": name} for name in channels or map(str, range(n_channels))],
        }
        arguments = _arguments(network, options or {}, from_data)
        self.n_classes = n_classes
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self.network = network(**arguments)
                self._split(torch.randn(2, n_channels, n_times))
        except Exception as error:
            rate = f" at {sfreq:g} Hz" if sfreq else ""
            raise UserError(
                f"braindecode's {architecture} does not work on {n_channels} channels x {n_times} samples"
                f"{rate} ({type(error).__name__}: {error}). Change model.options, data.window or data.sfreq."
            ) from error

    def encode(self, x: Tensor) -> Tensor:
        _, calls = self._run(x)
        return torch.cat([given.reshape(x.shape[0], -1) for _, given in calls], 1)

    def head(self, features: Tensor) -> Tensor:
        if self.classifier is not None:
            return self.classifier(features)
        layers, logits = self._final_layers(), []
        for (index, shape), part in zip(self.calls, features.split(self.widths, -1), strict=True):
            output = layers[index](part.reshape(-1, *shape))
            logits.append(self._logits(output, features.shape[0]))
        return torch.stack(logits).mean(0)

    def _final_layers(self) -> list[nn.Module]:
        """Return the final layer, or several whose answers are averaged, as in ATCNet."""
        final = self.network.final_layer
        return list(final) if isinstance(final, nn.ModuleList) else [final]

    def _run(self, x: Tensor) -> tuple[Any, list[tuple[int, Tensor]]]:
        """Return the network's output, and for each call of a final layer that layer's index and input."""
        calls: list[tuple[int, Tensor]] = []
        with ExitStack() as hooks:
            for index, layer in enumerate(self._final_layers()):
                hook = layer.register_forward_pre_hook(lambda _, given, i=index: calls.append((i, given[0])))
                hooks.callback(hook.remove)
            return self.network(x), calls

    def _logits(self, output: Tensor, n_trials: int) -> Tensor:
        """Return one row of logits for each trial, averaged over time if the network answers at each step."""
        return output.reshape(n_trials, self.n_classes, -1).mean(-1)

    @torch.no_grad()
    def _split(self, probe: Tensor) -> None:
        """Use the network's final layer as the head if that gives its own answer, and else a linear layer."""
        self.network.eval()
        output, calls = self._run(probe)
        self.calls = [(index, tuple(given.shape[1:])) for index, given in calls]
        self.widths = [given.numel() // len(probe) for _, given in calls]
        self.classifier: nn.Module | None = None
        if self.n_classes == 1 or not self._head_gives(output, probe):
            self.classifier = nn.Linear(sum(self.widths), self.n_classes)
            self.network.final_layer.requires_grad_(False)
        self.network.train()

    def _head_gives(self, output: Any, probe: Tensor) -> bool:
        """Return whether the final layer alone turns the features of `probe` into the network's output."""
        features = self.encode(probe)
        try:
            return torch.allclose(self.head(features), self._logits(output, len(probe)), atol=1e-5)
        except (AttributeError, RuntimeError, TypeError):
            return False


def _arguments(network: type, options: Mapping[str, Any], from_data: Mapping[str, Any]) -> dict[str, Any]:
    """Return the network's arguments: those of `from_data` that it names, and the user's checked options."""
    parameters = inspect.signature(network.__init__).parameters  # type: ignore[misc]
    free = []
    for name, parameter in parameters.items():
        if name != "self" and name not in from_data and parameter.kind != parameter.VAR_KEYWORD:
            free.append(name)
    arguments = {name: value for name, value in from_data.items() if name in parameters and value is not None}
    activations = {name: getattr(nn, name) for name in nn.modules.activation.__all__}
    for name, value in options.items():
        if name not in free:
            raise unknown("key", f"model.options.{name}", [f"model.options.{valid}" for valid in free])
        if inspect.isclass(parameters[name].default) and isinstance(value, str):
            if value not in activations:
                raise unknown(f"model.options.{name}", value, activations)
            value = activations[value]
        arguments[name] = value
    return arguments

"""Any `nn.Module` from trials to logits, as a `Model`."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from eegdg.core.batch import Outputs
from eegdg.core.errors import UserError, unknown
from eegdg.core.model import Model
from eegdg.models.wrappers.weight_order import find_last_layer

#: One call of a layer: its name, its first input and its output.
Call = tuple[str, Any, Any]


class PlainModule(Model):
    """A user's module, which runs as it is. Hooks read its features and give it taps.

    name: the module's name in the config.
    size: that of one trial.
    feature_layer: the layer whose output is the features. By default they are the last linear layer's input.

    The taps are the module's input, and those of its own layers that give maps over time.
    """

    def __init__(
        self, network: nn.Module, name: str, size: Sequence[int], n_outputs: int, feature_layer: str | None
    ) -> None:
        super().__init__()
        self.network, self.name, self.size, self.n_outputs = network, name, tuple(size), n_outputs
        self.feature_layer = feature_layer
        self.output = nn.Identity()  # the place for a hook where the features are the logits
        if any(isinstance(layer, torch.jit.ScriptModule) for layer in network.modules()):
            raise UserError(
                f"The model '{name}' holds TorchScript, whose layers cannot be read. Give the module as it "
                "is before torch.jit, and its state dict as `init`."
            )
        layers = [layer for layer, _ in network.named_modules() if layer]
        if feature_layer is not None and feature_layer not in layers:
            raise unknown("model.feature_layer", feature_layer, layers)
        with torch.no_grad():
            self.eval()
            self._study()
            self.train()

    def forward(self, x: Tensor, domain: Tensor | None = None) -> Outputs:
        found: list[Tensor] = []

        def keep(hidden: Tensor) -> Tensor:
            by_trial = hidden.movedim(self._trial_axis, 0)
            found.append(by_trial.reshape(x.shape[0], -1))
            return self._as_hidden(found[-1], by_trial)

        with ExitStack() as hooks:
            for tap in self._tapped_layers:
                hook = partial(_through, self.taps[_tap_name(tap)])
                hooks.enter_context(self.network.get_submodule(tap).register_forward_hook(hook))
            hooks.enter_context(self._at_features(keep))
            output = self._run(self.taps["input"](x) if "input" in self.taps else x)
        return Outputs(found[-1], self._logits(output))

    def encode(self, x: Tensor) -> Tensor:
        return self.forward(x).features

    def head(self, features: Tensor) -> Tensor:
        if not self._features_decide:
            raise UserError(
                f"The output of the model '{self.name}' does not follow from its features alone, as this "
                "method needs. Set model.feature_layer to a layer that no connection skips."
            )
        return self._from_features(features)

    def _from_features(self, features: Tensor) -> Tensor:
        """Run the network on noise, and put `features` in the place of the noise's own.

        Up to that place it is in evaluation mode, so that the noise leaves running statistics alone.
        """
        modes = {layer: layer.training for layer in self.network.modules()}
        calls_left = self._feature_calls

        def restore_modes() -> None:
            for layer, training in modes.items():
                layer.training = training

        def swap(hidden: Tensor) -> Tensor:
            nonlocal calls_left
            calls_left -= 1
            if calls_left:
                return hidden
            restore_modes()
            return self._as_hidden(features, hidden.movedim(self._trial_axis, 0))

        self.network.eval()
        try:
            with self._at_features(swap):
                return self._logits(self._run(self._noise(len(features), seed=1).to(features)))
        finally:
            restore_modes()

    def _call(self, x: Tensor) -> Any:
        return self.network(x.unsqueeze(1) if self._as_images else x)

    def _run(self, x: Tensor) -> Tensor:
        return self.output(self._pick(self._call(x), x.shape[0]))

    def _pick(self, output: Any, n_trials: int) -> Tensor:
        """Return the logits from a tensor, or from a tuple or mapping in which only they have their size."""
        if isinstance(output, Tensor):
            return output
        parts = list(output) if isinstance(output, tuple | list) else []
        if isinstance(output, Mapping):
            parts = list(output.values())
        tensors = [part for part in parts if isinstance(part, Tensor)]
        if any(not tensor.ndim for tensor in tensors) and n_trials > 1:
            raise UserError(
                f"The model '{self.name}' returns a single number beside its logits. A loss of its own would "
                "not be trained: leave it out, or write it as a term under `losses`."
            )
        if isinstance(output, Mapping) and isinstance(output.get("logits"), Tensor):
            return output["logits"]
        fitting = [tensor for tensor in tensors if tensor.numel() == n_trials * self.n_outputs]
        if len(fitting) != 1:
            raise UserError(
                f"The model '{self.name}' returns a {type(output).__name__} with {len(fitting)} tensors of "
                f"the shape {(n_trials, self.n_outputs)}. Let it return the logits alone, or as `logits` in "
                "a dict."
            )
        return fitting[0]

    def _at_features(self, change: Callable[[Tensor], Tensor]) -> Any:
        """Pass the tensor that holds the features through `change`, and return the hook's handle."""
        layer = self.output if self._source is None else self.network.get_submodule(self._source)
        if self.feature_layer is None:
            return layer.register_forward_pre_hook(lambda _, given: (change(given[0]), *given[1:]))
        return layer.register_forward_hook(lambda _, given, output: change(output))

    def _as_hidden(self, features: Tensor, by_trial: Tensor) -> Tensor:
        """Lay the features out as the network had them, in a copy that its next layer may overwrite."""
        hidden = features.reshape(by_trial.shape).movedim(0, self._trial_axis)
        return hidden.clone(memory_format=torch.contiguous_format)

    def _logits(self, output: Tensor) -> Tensor:
        logits = output.reshape(-1, self.n_outputs)
        if self._ends_in_softmax:
            return logits.clamp(min=torch.finfo(logits.dtype).tiny).log()
        return logits

    def _noise(self, count: int, seed: int = 0) -> Tensor:
        return torch.randn(count, *self.size, generator=torch.Generator().manual_seed(seed), device="cpu")

    def _study(self) -> None:
        """Run the network on two and on three trials, to find its features, its taps and its last layer."""
        self._find_input_layout()
        self.eval()  # the first call may have made layers
        fewer, calls = self._calls(2), self._calls(3)
        self._check_output(calls[-1][2])
        noise = self._noise(3)
        shares = self._run(noise).reshape(3, -1)
        sum_to_one = torch.allclose(shares.sum(1), torch.ones(3), atol=1e-5)
        self._ends_in_softmax = self.n_outputs > 1 and sum_to_one and bool((shares >= 0).all())

        self.last_layer = find_last_layer(self.network, lambda: self._run(noise))
        #: The layer whose input or output is the features. With none, they are the network's output.
        self._source = self.feature_layer
        if self.feature_layer is None and self.last_layer in [name for name, *_ in calls]:
            self._source = self.last_layer
        self._trial_axis, self._feature_calls = 0, 1
        if self._source is not None:
            small, large = self._feature_tensors(fewer), self._feature_tensors(calls)
            axes = [axis for axis, size in enumerate(small[-1].shape) if size != large[-1].shape[axis]]
            if len(axes) != 1:
                raise self._no_features("has no row for each trial")
            self._trial_axis, self._feature_calls = axes[0], len(large)

        self._tapped_layers = self._layers_with_maps(calls)
        if len(self.size) == 2:
            for tap in ("input", *map(_tap_name, self._tapped_layers)):
                self.taps[tap] = nn.Identity()
        outputs = self(noise)
        again = self._from_features(outputs.features)
        self._features_decide = torch.allclose(again, outputs.logits, atol=1e-5, equal_nan=True)

    def _find_input_layout(self) -> None:
        """Give trials as (trial, 1, channel, time) to a network of 2-D convolutions that takes only those."""
        self._as_images = False
        try:
            self._calls(2)
        except UserError as refusal:
            if not any(isinstance(layer, nn.Conv2d) for layer in self.network.modules()):
                raise
            self._as_images = True
            try:
                self._calls(2)
            except UserError as second:
                cause = f"It also fails on the shape {(2, 1, *self.size)} ({second.__cause__})."
                raise UserError(f"{refusal} {cause}") from refusal.__cause__

    def _calls(self, n_trials: int) -> list[Call]:
        """Return the calls of all layers in the order in which they end. The last is the network's own."""
        calls: list[Call] = []

        def record(name: str, layer: nn.Module, given: tuple[Any, ...], output: Any) -> None:
            calls.append((name, next(iter(given), None), output))

        with ExitStack() as hooks:
            for name, layer in self.network.named_modules():
                hooks.enter_context(layer.register_forward_hook(partial(record, name)))
            try:
                self._call(self._noise(n_trials))
            except Exception as error:  # a user's module may raise anything
                raise UserError(
                    f"The model '{self.name}' fails on a batch of shape {(n_trials, *self.size)} "
                    f"({type(error).__name__}: {error}). Name n_channels, n_times and n_classes among its "
                    "arguments to be given the data's, or change data.channels, data.window or data.sfreq."
                ) from error
        return calls

    def _check_output(self, output: Any) -> None:
        logits = self._pick(output, 3)
        if logits.squeeze().shape != torch.empty(3, self.n_outputs).squeeze().shape:
            raise UserError(
                f"For 3 trials the model '{self.name}' returns the shape {tuple(logits.shape)}, and this "
                f"data needs {(3, self.n_outputs)}. Name n_classes among its arguments, and let its last "
                "layer have that many outputs."
            )

    def _feature_tensors(self, calls: list[Call]) -> list[Tensor]:
        """Return what each call of the feature layer gave, or what the last layer was given."""
        if self.feature_layer is None:
            found = [given for name, given, _ in calls if name == self._source]
        else:
            found = [output for name, _, output in calls if name == self._source]
        if not found:
            raise self._no_features("is never called")
        if not isinstance(found[-1], Tensor):
            raise self._no_features(f"gives a {type(found[-1]).__name__}, and not one tensor")
        return found

    def _no_features(self, reason: str) -> UserError:
        return UserError(
            f"The layer '{self._source}' of the model '{self.name}' {reason}, so it cannot give the "
            "features. Name another in model.feature_layer."
        )

    def _layers_with_maps(self, calls: list[Call]) -> list[str]:
        """Return the outermost layers that give (trial, map, ..., time) before the features, in order."""
        names = [name for name, *_ in calls]
        end = len(names) - 1 - names[::-1].index(self._source or "")
        found = []
        for name, _, output in calls[:end]:
            has_maps = isinstance(output, Tensor) and output.ndim > 2 and output.shape[-1] > 1
            if has_maps and len(output) == 3 and names.count(name) == 1 and len(self.size) == 2:
                found.append(name)
        return [name for name in found if not any(name.startswith(f"{outer}.") for outer in found)]


def _tap_name(layer: str) -> str:
    """Return the name of the tap after a layer. A ModuleDict takes no dots, nor its own methods' names."""
    return "after_" + layer.replace(".", "_")


def _through(tap: nn.Module, layer: nn.Module, given: tuple[Any, ...], output: Tensor) -> Tensor:
    maps = output.flatten(1, -2)
    changed = tap(maps)
    return output if changed is maps else changed.reshape(output.shape)

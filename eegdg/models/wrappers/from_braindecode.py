"""Any braindecode model, split into `encode` and `head`."""

import inspect
import json
import re
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Annotated, Any

import mne
import torch
from pydantic import AfterValidator, PositiveInt
from torch import Tensor, nn

from eegdg.config.options import convert
from eegdg.core.errors import UserError, listed, unknown
from eegdg.core.model import Model
from eegdg.core.needs import Needs
from eegdg.core.notices import Notice, warn
from eegdg.models.wrappers.channel_tables import LOOKED_UP, without_download
from eegdg.models.wrappers.extras import import_extra
from eegdg.models.wrappers.foundation import FOUNDATIONS, channel_info, needs_positions
from eegdg.runtime.state import WILL_BE_RESTORED

_FROM_DATA = ("n_chans", "n_times", "n_outputs", "sfreq", "input_window_seconds", "chs_info")
_RENAME = "Name the channels with data.rename, or leave some out with data.channels."
_ACTIVATIONS = {name: getattr(nn, name) for name in nn.modules.activation.__all__}


def architectures() -> dict[str, Any]:
    """Return braindecode's own model classes. A decoder's file names one, so nothing else may be found."""
    registry = import_extra("braindecode.models.util", "braindecode")
    return registry.models_dict | registry.interpolated_models_dict


def _known(name: str) -> str:
    if name not in architectures():
        raise ValueError(str(unknown("architecture", name, architectures())).removesuffix("."))
    return name


class Braindecode(Model):
    """Any braindecode model by name. The features are what its final layer is given.

    architecture: the class name, such as EEGConformer.
    options: its arguments, except those that the data decides. An activation goes by name, such as GELU.
    prepare: give the network its electrodes' positions, and a foundation model its rate and scale.

    For a value, a linear layer replaces the final one, which may limit its weights or end in a softmax.
    These networks have no taps, so `mixstyle` does not apply.

    A foundation model gets the steps `bipolar`, `resample` and `scale` as it needs them, at the start of
    `preprocess`. Change them as in `--preprocess.scale.unit=50`. With outside weights, the default alignment
    is left out, and a `config.json` beside the weights gives the network its options and its rate.

    - CBraMod, EEGDINO and Labram take 200 Hz, in units of 100 microvolts.
    - BIOT takes 16 bipolar pairs at 200 Hz, each divided by its 95th percentile.
    - EEGPT takes 256 Hz, in millivolts.
    - REVE takes z-scores at 200 Hz, clipped at 15. braindecode downloads its electrode positions; with no
      network, put `reve_positions.json` in the folder that `REVE_POSITIONS_PATH` names.
    - LUNA takes z-scores at 256 Hz. ZUNA takes 256 Hz, at a scale that is not known.
    - SignalJEPA and its variants take 128 Hz, in microvolts.

    CBraMod, LUNA and ZUNA skip the end of a trial that fills no patch.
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
        prepare: bool = True,
    ) -> None:
        super().__init__()
        network = architectures()[_known(architecture)]
        names = list(channels or map(str, range(n_channels)))
        self._used_times = _whole_patches(architecture, options or {}, n_times)
        from_data = {
            "n_chans": n_channels,
            "n_times": self._used_times or n_times,
            "n_outputs": n_classes,
            "sfreq": sfreq,
            "chs_info": channel_info(names) if prepare else [{"ch_name": name} for name in names],
        }
        arguments = _arguments(network, options or {}, from_data)
        if prepare:
            _check_use(architecture, arguments)
        self.n_classes = n_classes
        self._forward_arguments = {"ch_names": names} if architecture == "Labram" else {}
        #: For `init`: the tables that may have spare rows in a file, and the names that weights once had.
        self.leading_rows: dict[str, int] = {}
        if architecture in FOUNDATIONS:
            rows = FOUNDATIONS[architecture].leading_rows
            self.leading_rows = {f"network.{name}": axis for name, axis in rows.items()}
        self._looked_up = LOOKED_UP.get(architecture) if prepare else None
        #: For `init`: the buffers that follow from the channels' names, and are not carried to another cap.
        self.from_channel_names = ("channel_rows",)
        try:
            with warnings.catch_warnings(record=True) as raised, mne.use_log_level("warning"):
                warnings.simplefilter("always")
                if self._looked_up and WILL_BE_RESTORED.get():
                    with without_download(architecture, names) as placeholders:
                        self.network = network(**arguments | placeholders)
                else:
                    self.network = network(**arguments)
                if self._looked_up:
                    self.register_buffer("channel_rows", getattr(self.network, self._looked_up).clone())
                _check_names(self.network, names)
                self._split(torch.randn(2, n_channels, n_times), prepare)
        except Exception as error:
            raise _refusal(architecture, (n_channels, n_times), sfreq, error) from error
        self.former_names = self.network.mapping or {}
        for text in (str(warning.message) for warning in raised):
            if "falling back" in text.lower():  # to channels by their number, as it does not know their names
                warn(Notice("channels_unknown", f"braindecode says: {text}"))

    @classmethod
    def expected_input(
        cls, given: Mapping[str, Any], saved: Mapping[str, Any] | None
    ) -> tuple[Mapping[str, Any], dict[str, Any]]:
        """Return the model's options with those of saved weights, and the steps that its input needs.

        saved: the arguments that `save_pretrained` wrote beside outside weights; None with no such weights.
        """
        architecture, steps = given["architecture"], {}
        if not given.get("prepare", True):
            return given, {}
        options = _saved_options(architectures()[architecture], saved or {}) | (given.get("options") or {})
        foundation = FOUNDATIONS.get(architecture)
        if architecture == "BIOT" and saved is not None and _may_be_bipolar(saved):
            pairs = import_extra("braindecode.models.biot", "braindecode").BIOT_CHANNEL_ORDER
            steps["bipolar"] = {"pairs": pairs[:16]}  # the other two need earlobes, and only sleep had them
        sfreq = (saved or {}).get("sfreq") or (foundation and foundation.sfreq)
        if sfreq:
            steps["resample"] = {"sfreq": sfreq}
        if foundation and foundation.scale:
            steps["scale"] = dict(foundation.scale)
        return {**given, "options": options} if options else given, steps

    def encode(self, x: Tensor) -> Tensor:
        _, calls = self._run(x)
        return torch.cat([given[0].reshape(x.shape[0], -1) for _, given in calls], 1)

    def head(self, features: Tensor) -> Tensor:
        if self.classifier is not None:
            return self.classifier(features)
        layers, logits = self._final_layers(), []
        for (index, shape), part in zip(self.calls, features.split(self.widths, -1), strict=True):
            output = layers[index](part.reshape(-1, *shape), *self._further_arguments)
            logits.append(self._logits(output, features.shape[0]))
        return torch.stack(logits).mean(0)

    def _final_layers(self) -> list[nn.Module]:
        """Return the final layer, or several whose answers are averaged, as in ATCNet."""
        final = self.network.final_layer
        return list(final) if isinstance(final, nn.ModuleList) else [final]

    def _run(self, x: Tensor) -> tuple[Any, list[tuple[int, tuple[Any, ...]]]]:
        """Return the network's output, and for each call of a final layer that layer's index and inputs."""
        calls: list[tuple[int, tuple[Any, ...]]] = []
        if self._looked_up:
            setattr(self.network, self._looked_up, self.channel_rows)
        if self._used_times is not None:
            x = x[..., : self._used_times]
        with ExitStack() as hooks:
            for index, layer in enumerate(self._final_layers()):
                hook = layer.register_forward_pre_hook(lambda _, given, i=index: calls.append((i, given)))
                hooks.callback(hook.remove)
            return self.network(x, **self._forward_arguments), calls

    def _logits(self, output: Tensor, n_trials: int) -> Tensor:
        """Return one row of logits for each trial, averaged over time if the network answers at each step."""
        return output.reshape(n_trials, self.n_classes, -1).mean(-1)

    @torch.no_grad()
    def _split(self, probe: Tensor, prepare: bool) -> None:
        """Use the network's final layer as the head if that gives its own answer, and else a linear layer."""
        self.network.eval()
        output, calls = self._run(probe)
        self.calls = [(index, tuple(given[0].shape[1:])) for index, given in calls]
        self.widths = [given[0].numel() // len(probe) for _, given in calls]
        # EEGDINO tells its final layer the number of channels.
        further = tuple(value for value in calls[0][1][1:] if isinstance(value, int))
        self.classifier: nn.Module | None = None
        self._further_arguments = further if prepare else ()
        gives_tokens = prepare and isinstance(self.network.final_layer, nn.Identity) and output.ndim > 2
        if self.n_classes == 1 or gives_tokens or not self._head_gives(output, probe):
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


def _parameters(network: type) -> dict[str, inspect.Parameter]:
    """Return a network's named arguments. An interpolating one passes the rest on to its backbone."""
    found: dict[str, inspect.Parameter] = {}
    classes = network.__mro__[:2] if network.__name__.startswith("Interpolated") else [network]
    for each in reversed(classes):
        found |= inspect.signature(each.__init__).parameters  # type: ignore[misc]
    return {name: each for name, each in found.items() if name != "self" and each.kind != each.VAR_KEYWORD}


def _arguments(network: type, options: Mapping[str, Any], from_data: Mapping[str, Any]) -> dict[str, Any]:
    """Return the network's arguments: those of `from_data` that it names, and the user's checked options."""
    parameters = _parameters(network)
    free = [name for name in parameters if name not in _FROM_DATA]
    arguments = {name: value for name, value in from_data.items() if name in parameters and value is not None}
    for name, value in options.items():
        if name not in free:
            raise unknown("key", f"model.options.{name}", [f"model.options.{valid}" for valid in free])
        if inspect.isclass(parameters[name].default) and isinstance(value, str):
            if value not in _ACTIVATIONS:
                raise unknown(f"model.options.{name}", value, _ACTIVATIONS)
            value = _ACTIVATIONS[value]
        arguments[name] = value
    return arguments


def _saved_options(network: type, saved: Mapping[str, Any]) -> dict[str, Any]:
    """Return the saved arguments that are not the network's defaults. Of classes, only activations count."""
    options = {}
    for name, parameter in _parameters(network).items():
        value, default = saved.get(name), parameter.default
        if value is None or name in _FROM_DATA or name.startswith("return_"):
            continue
        if inspect.isclass(default):
            value, default = str(value).rpartition(".")[2], default.__name__
            if value not in _ACTIVATIONS:
                continue
        if json.dumps(value) != json.dumps(default, default=repr):
            options[name] = value
    return options


def _may_be_bipolar(saved: Mapping[str, Any]) -> bool:
    """Return whether saved weights name no channels, or only pairs of electrodes."""
    return all("-" in str(channel.get("ch_name")) for channel in saved.get("chs_info") or ())


def _whole_patches(architecture: str, options: Mapping[str, Any], n_times: int) -> int | None:
    """Return how many samples of a trial a network of whole patches can use, if that is not all."""
    option = FOUNDATIONS[architecture].patch if architecture in FOUNDATIONS else None
    if option is None:
        return None
    patch = options.get(option, _parameters(architectures()[architecture])[option].default)
    patch = convert(PositiveInt, patch, f"model.options.{option}")
    takes = f"braindecode's {architecture} takes patches of {patch} samples"
    if n_times < patch:
        raise UserError(f"{takes}, and a trial has {n_times}. Give a longer data.window.")
    if not n_times % patch:
        return None
    warn(Notice("left_out", f"{takes}, so it skips the last {n_times % patch} samples of each trial."))
    return n_times - n_times % patch


def _check_use(architecture: str, arguments: Mapping[str, Any]) -> None:
    """Refuse a network that does not answer once for each trial, or that lacks its electrodes' positions."""
    others = import_extra("braindecode.models.util", "braindecode").non_classification_models
    if architecture in others and "SignalJEPA" not in architecture:
        raise UserError(
            f"braindecode's {architecture} gives a sequence or a list of events, and not one answer for each "
            "trial. Choose another model.architecture."
        )
    unplaced = [channel["ch_name"] for channel in arguments.get("chs_info", ()) if "loc" not in channel]
    if unplaced and needs_positions(architecture):
        raise UserError(
            f"braindecode's {architecture} needs each electrode's position, and {listed(unplaced, 6)} are "
            f"not names of 10-05 sites. {_RENAME}"
        )


def _check_names(network: nn.Module, names: list[str]) -> None:
    """Refuse channels that are missing from REVE's table of positions, which would just skip them."""
    if hasattr(network, "get_positions"):
        missing = [name for name in names if name not in network._position_bank.mapping]  # type: ignore[union-attr, operator]
        if missing:
            raise ValueError(f"it has no position for the channel names {listed(missing, 6)}")


def _refusal(architecture: str, size: tuple[int, int], sfreq: float | None, error: Exception) -> UserError:
    """Return braindecode's own reason why a network cannot be built or run, with the keys that help."""
    reason, fix = " ".join(str(error).split()), "Change model.options, data.window or data.sfreq."
    if "download" in reason:
        return UserError(f"braindecode's {architecture} needs a file that it cannot download. {reason}")
    if interpolating := re.search(r"Interpolated\w+", reason):
        fix = f"Use --model.architecture={interpolating[0]}, or choose channels with data.channels."
    elif re.search(r"ch_names|channel names|chs_info|Channel\(s\)", reason):
        fix = _RENAME
    rate = f" at {sfreq:g} Hz" if sfreq else ""
    return UserError(
        f"braindecode's {architecture} does not work on {size[0]} channels x {size[1]} samples{rate} "
        f"({type(error).__name__}: {reason}). {fix}"
    )

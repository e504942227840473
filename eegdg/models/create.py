"""Build plugins by name, and models for a shape of data."""

from dataclasses import replace
from typing import Any

import torch
from torch import nn

from eegdg.compiled.library import warn_without_kernels
from eegdg.config.model_arguments import FEATURE_LAYER, FROM_DATA, OTHER_NAMES, given_by_data, may_be_plain
from eegdg.config.options import build, convert, options_of
from eegdg.config.registry import Spec, resolve
from eegdg.core.context import Shape
from eegdg.core.errors import UserError, unknown
from eegdg.core.model import Model
from eegdg.models.wrappers.plain_module import PlainModule


def create(group: str, name: str, /, **options: Any) -> Any:
    """Build a plugin by name, with checked options.

    Parameters
    ----------
    group : str
        An entry-point group, such as "models", "losses" or "transforms".
    name : str
        A name that `eegdg list` shows, or `module:Class`.
    **options
        The plugin's options. A model also takes what the data would decide: `n_channels`, `n_times`,
        `n_classes`, `sfreq` in Hz, `channels`, `class_counts` and `n_domains`. With `n_classes=1` it
        predicts a value.

    Returns
    -------
    object
        The plugin. One that has a `setup` method has not been set up yet.

    Raises
    ------
    UserError
        If the name or an option is unknown, or a value is out of range.

    Examples
    --------
    >>> import torch, eegdg
    >>> model = eegdg.create("models", "eegnet", n_channels=3, n_times=400, n_classes=2)
    >>> model(torch.randn(8, 3, 400)).logits.shape
    torch.Size([8, 2])
    """
    if group != "models":
        return build(Spec(group, name, options))
    from_data = {key: options.pop(key) for key in FROM_DATA if key in options}
    size = [from_data.get("n_channels", 0), from_data.get("n_times", 0)]
    return _as_model(Spec(group, name, options), from_data, size[:1] if size[1] == 1 else size)


def create_model(spec: Spec, shape: Shape, n_domains: int) -> Model:
    """Build the model that `spec` names, for trials of this shape."""
    from_data = {
        "n_channels": shape.size[0],
        "n_times": shape.size[1] if len(shape.size) > 1 else 1,
        "n_classes": shape.n_classes,
        "sfreq": shape.sfreq,
        "channels": shape.channels,
        "class_counts": shape.class_counts,
        "n_domains": n_domains,
    }
    return _as_model(spec, from_data, list(shape.size))


def _as_model(spec: Spec, from_data: dict[str, Any], size: list[int]) -> Model:
    """Build a model, and wrap a plain module or an estimator. `size` is that of one trial."""
    warn_without_kernels()
    _keep_freed_memory()
    kind, options, feature_layer = resolve("models", spec.name), dict(spec.options), None
    if may_be_plain(kind) and FEATURE_LAYER not in options_of(kind):
        feature_layer = convert(str | None, options.pop(FEATURE_LAYER, None), f"model.{FEATURE_LAYER}")
    if may_be_plain(kind):
        options = _with_activations(kind, options)
    known = from_data | {other: from_data[name] for other, name in OTHER_NAMES.items() if name in from_data}
    given = {name: known[name] for name in given_by_data(kind, options) if name in known}
    try:
        model = build(replace(spec, options=options), **given)
    except Exception as error:  # a user's constructor may raise anything
        if isinstance(error, UserError) or not may_be_plain(kind) or ":" not in spec.name:
            raise
        arguments = ", ".join(f"{name}={given[name]!r}" for name in given if name in options_of(kind))
        raise UserError(
            f"The model '{spec.name}' cannot be built ({type(error).__name__}: {error}). The data gave it "
            f"{arguments or 'no arguments'}. Set any argument yourself with --model.NAME=VALUE."
        ) from error
    if isinstance(model, nn.Module) and not isinstance(model, Model):
        if not (all(size) and from_data.get("n_classes")):
            raise UserError(f"The model '{spec.name}' needs n_channels, n_times and n_classes.")
        return PlainModule(model, spec.name, size, from_data["n_classes"], feature_layer)
    if feature_layer is not None:
        raise UserError(f"model.{FEATURE_LAYER} is for a plain nn.Module, and '{spec.name}' gives none.")
    if isinstance(model, Model):
        return model
    if not all(hasattr(model, method) for method in ("fit", "predict", "get_params")):
        raise UserError(
            f"The model '{spec.name}' must be an nn.Module, or a scikit-learn classifier or regressor."
        )
    if not (from_data.get("class_counts") or from_data.get("n_classes")):
        raise UserError(f"The model '{spec.name}' needs n_classes.")
    from eegdg.models.wrappers.estimator import Estimator

    return Estimator(model, from_data.get("class_counts") or (from_data["n_classes"],), spec.name)


def _with_activations(kind: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Return the options with each activation's name as its class, where the default is a layer's class.

    A decoder's file gives options too, so no other class may be named.
    """
    found = dict(options)
    for name, option in options_of(kind).items():
        takes_layer = isinstance(option.default, type) and issubclass(option.default, nn.Module)
        if takes_layer and isinstance(options.get(name), str):
            short = options[name].removeprefix(f"{nn.modules.activation.__name__}:")
            if short not in nn.modules.activation.__all__:
                raise unknown(f"activation in model.{name}", short, nn.modules.activation.__all__)
            found[name] = getattr(nn, short)
    return found


def _keep_freed_memory() -> None:
    """Stop glibc from handing a step's temporaries back to the system, to fault them in again on the next.

    It keeps twice the largest block, up to 32 MiB, that it has seen freed. This one is never touched.
    """
    torch.empty(31 << 20, dtype=torch.uint8, device="cpu")

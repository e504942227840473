"""Fit a run to the decoder that it starts from: its model and preprocessing if left open, and its rate."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from eegdg.config.load import defaults
from eegdg.config.merge import Config
from eegdg.config.options import with_defaults
from eegdg.config.registry import Spec
from eegdg.core.errors import UserError
from eegdg.core.notices import Notice, warn
from eegdg.core.trials import Trials
from eegdg.method.method import Method, Stage
from eegdg.method.settings.init import Init


def with_decoders_design(config: Config, stages: Sequence[Stage]) -> Config:
    """Return the config with the `model` and `preprocess` of the decoder of `init`, if they are open."""
    init = next((stage.start for stage in stages if stage.start and stage.start.key == "init"), None)
    if init is None or init.is_outside or config["stages"] or config["model"] != defaults()["model"]:
        return config
    taken, model = {}, init.networks[0][0]
    if _described([model]) != _described([stages[0].model]):
        taken["model"] = _section(model)
    steps = [spec for spec in init.decoder.pipeline.specs if spec.name not in ("resample", "neighbours")]
    is_open = config["preprocess"] == defaults()["preprocess"]
    if is_open and _described(steps) != _described(stages[0].preprocess):
        own = {spec.key.removeprefix("preprocess."): _section(spec) for spec in steps}
        taken["preprocess"] = {key: False for key in config["preprocess"] if key not in own} | own
    for key in taken:
        warn(Notice("chosen", f"`{key}` is that of the decoder of `init`, as the config leaves it open."))
    return config | taken


def at_decoders_rate(method: Method, trials: Trials) -> Method:
    """Resample the trials to the rate of the decoder of `init`, whose kernels are counted in samples."""
    rates = {_rate(init): init.key for init in method.inits if _rate(init)}
    if len(rates) > 1:
        raise UserError(f"The decoders of {' and '.join(rates.values())} differ in their rates.")
    resampled = any(spec.name == "resample" for spec in method.stages[-1].preprocess)
    if not rates or resampled or trials.sfreq in (None, *rates):
        return method
    [rate] = rates
    step = Spec("preprocessors", "resample", {"sfreq": rate}, key="preprocess.resample")
    stages = tuple(replace(stage, preprocess=(step, *stage.preprocess)) for stage in method.stages)
    text = f"Trials are resampled from {trials.sfreq:g} to {rate:g} Hz, the rate of the decoder of `init`."
    warn(Notice("chosen", text))
    return replace(method, stages=stages)


def without_decoders(config: Config) -> Config:
    """Return the config with no `init` that names a decoder, so that a finished run opens without it."""

    def source(own: Config) -> Any:
        return own["init"].get("from") if isinstance(own.get("init"), Mapping) else own.get("init")

    stages = config["stages"]
    kept = {name: own if source(own) in stages else {**own, "init": None} for name, own in stages.items()}
    return config | {"init": None, "stages": kept}


def _rate(init: Init) -> float | None:
    return init.decoder.pipeline.shapes[-1].sfreq


def _section(spec: Spec) -> dict[str, Any]:
    return {"name": spec.name, **spec.options}


def _described(specs: Sequence[Spec]) -> list[tuple[str, dict[str, Any]]]:
    return [(spec.name, with_defaults(spec)) for spec in specs]

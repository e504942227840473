"""Give a network the options and the input that its published or saved weights were trained with."""

from collections.abc import Callable, Sequence

from eegdg.config.load import defaults
from eegdg.config.merge import Config
from eegdg.config.options import prototype
from eegdg.config.registry import resolve
from eegdg.core.errors import listed
from eegdg.core.notices import Notice, warn
from eegdg.core.preprocessor import Aligner
from eegdg.method import sections
from eegdg.method.method import Stage


def with_expected_input(config: Config, stages: Sequence[Stage]) -> Config:
    """Return the config with what its model expects, wherever the config itself is silent.

    A model's class says that in `expected_input(options, saved)`, which returns its options and steps of
    `preprocess`. `saved` holds the settings beside outside weights, and is None without such weights.
    """
    own = [stage for stage in stages if stage.model.name == config["model"]["name"]]
    if not own or any(stage.from_decoder for stage in own):
        return config
    init = next((stage.from_outside for stage in own if stage.from_outside), None)
    model = sections.plugin("models", config["model"], "model")
    expected_input: Callable[..., tuple[Config, Config]] = getattr(
        resolve("models", model.name), "expected_input", lambda options, _: (options, {})
    )
    options, steps = expected_input(model.options, init.saved if init else None)
    if options != model.options:
        warn(Notice("chosen", "The model has the options that are saved with the weights of `init`."))
        config = config | {"model": {"name": model.name, **options}}

    present = dict(config["preprocess"])
    if init and "scale" in steps and present.get("scale") is not False:
        # The base's alignment would change the scale and the channels that the weights know.
        present |= {key: False for key, step in present.items() if step == defaults()["preprocess"].get(key)}
    specs = sections.plugins({"preprocess": present}, "preprocess")
    taken = {*present, *(spec.name for spec in specs)}
    if any(isinstance(prototype(spec), Aligner) for spec in specs):
        taken.add("scale")  # alignment sets the scale itself
        if init:
            text = "Trials are aligned. If the weights of `init` were trained on trials that were not, add"
            warn(Notice("chosen", f"{text} --preprocess.align=false."))
    added = {name: step for name, step in steps.items() if name not in taken}
    if not added:
        return config | {"preprocess": present}
    text = listed(f"{name} ({_described(step)})" for name, step in added.items())
    warn(Notice("chosen", f"`preprocess` has {text}, as the network expects."))
    first = {name: step for name, step in steps.items() if name in added or name in present}
    return config | {"preprocess": first | present}


def _described(step: Config) -> str:
    parts = [
        f"{len(value)} {key}" if isinstance(value, list) else f"{key} {value}" for key, value in step.items()
    ]
    return ", ".join(parts)

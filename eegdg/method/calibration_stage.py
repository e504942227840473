"""Turn a stage with `train_on: calibration` into the settings that its decoder keeps for `calibrate`."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from eegdg.config.options import prototype
from eegdg.config.registry import Spec
from eegdg.core.errors import UserError
from eegdg.core.notices import Notice, warn
from eegdg.core.objective import Transform
from eegdg.decoder.fine_tuning import Tuning
from eegdg.method.hooks import EPOCH_END, EPOCH_START, defines
from eegdg.method.method import Stage, uses_target, voters
from eegdg.method.settings.optimizers import TorchOptimizer
from eegdg.method.settings.schedulers import TorchScheduler
from eegdg.method.settings.selection import Best

#: What a stage with an `init` may set for itself. Whatever of it cannot act is named in a warning.
_TAKEN = (
    *("optimizer", "scheduler", "batch.size", "trainer.max_epochs", "selection.patience"),
    *("transforms", "losses", "update", "class_weights"),
    *("trainer.gradient_clip_val", "trainer.gradient_clip_algorithm"),
)
#: Keys that say which stage this is, or that are checked elsewhere to be those of the other stages.
_ALWAYS_TAKEN = (
    *("train_on", "init.from", "preprocess"),
    *("trainer.accelerator", "trainer.devices", "trainer.num_nodes"),
)
#: Settings that describe what calibration does anyway.
_AS_IT_DOES = (("selection.name", "best"), ("selection.metric", "auto"), ("selection.metric", "loss"))


def refuse_ignored_keys(stage: Stage, own: Mapping[str, Any]) -> None:
    """Refuse the keys that a calibration stage sets for itself, in `own`, and that would change nothing."""
    taken = (*_ALWAYS_TAKEN, *_TAKEN) if stage.init else _ALWAYS_TAKEN
    ignored = []
    for key, value in _settings(own):
        if key == "init" or value is None or value is False or (key, value) in _AS_IT_DOES:
            continue
        if key == "optimizer.groups" or not {key, key.partition(".")[0]} & set(taken):
            ignored.append(f"stages.{stage.name}.{key}")
    if not ignored:
        return
    if stage.init:
        can = f"It takes {', '.join(_TAKEN[:5])} and transforms"
    else:
        can = "It takes settings of its own only with an `init` that names the stage to continue"
    raise UserError(
        f"Stage '{stage.name}' fine-tunes as `eegdg calibrate` does, which would ignore "
        f"{', '.join(ignored)}. {can}. Remove what it ignores."
    )


def check_calibration_stage(stage: Stage, earlier: Sequence[Stage]) -> None:
    """Refuse a stage that is not a calibration of the decoder that the earlier stages make."""
    voting = {each.name: each for each in voters(earlier)} if earlier else {}
    if not voting or stage.from_decoder or stage.init not in (None, *voting) or uses_target(stage):
        raise UserError(
            "It calibrates the decoder of the earlier stages. So its `init` can only name one whose model is "
            "in that decoder, and no plugin of it may read the target view."
        )
    if any(stage.preprocess != each.preprocess for each in voting.values()):
        raise UserError("It calibrates the decoder of the earlier stages, so it cannot change `preprocess`.")
    if not stage.init:
        return
    where = f"--stages.{stage.name}"
    if isinstance(stage.optimizer, TorchOptimizer):
        raise UserError(f"Calibration runs with sgd, adam or adamw. Add {where}.optimizer=adam.")
    if isinstance(stage.scheduler, TorchScheduler):
        raise UserError(f"Calibration runs with a built-in scheduler. Add {where}.scheduler=constant.")


def tuning_of(stage: Stage) -> Tuning:
    """Return the stage's settings, or with no `init` the defaults of `eegdg calibrate`."""
    if not stage.init:
        return Tuning()
    assert not isinstance(stage.scheduler, TorchScheduler)
    _warn_of_unused(stage)
    kind: Any = type(stage.optimizer).__name__
    options, epochs = asdict(stage.optimizer), stage.trainer["max_epochs"]
    options.pop("decay_steps", None)  # one person's calibration trials are few
    return Tuning(
        optimizer=kind,
        lr=options.pop("lr"),
        options=options,
        schedule=tuple(stage.scheduler((epoch + 0.5) / epochs) for epoch in range(epochs)),
        epochs=epochs,
        patience=stage.selection.patience if isinstance(stage.selection, Best) else None,
        batch_size=stage.batch.size,
        transforms=tuple(filter(_serves_one_person, stage.transforms)),
        continues_training=True,
    )


def _settings(own: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """Return a stage's values by their dotted keys, down to the options of a section."""
    pairs = []
    for section, value in own.items():
        if isinstance(value, Mapping):
            pairs += [(f"{section}.{key.lower()}", item) for key, item in value.items()]
        else:
            pairs.append((section, value))
    return pairs


def _serves_one_person(spec: Spec) -> bool:
    """Return whether a plugin changes a batch and needs nothing but that batch's trials."""
    plugin = prototype(spec)
    if not isinstance(plugin, Transform) or plugin.adds:
        return False
    if defines(type(plugin), EPOCH_START) or defines(type(plugin), EPOCH_END):
        return False
    needs = plugin.needs
    return needs.domains <= 1 and not (needs.views or needs.alignment or needs.ratings)


def _warn_of_unused(stage: Stage) -> None:
    keys = [spec.key for spec in stage.plugins if not _serves_one_person(spec)]
    if stage.trainer.get("gradient_clip_val"):
        keys.append("trainer.gradient_clip_val")
    if stage.class_weights:
        keys.append("class_weights")
    if stage.groups:
        keys.append("optimizer.groups")
    if stage.batch.balance:
        keys.append("batch.balance")
    if keys:
        text = f"Stage '{stage.name}' fine-tunes as `eegdg calibrate` does, without {', '.join(keys)}."
        warn(Notice("steps_aside", text))

"""Turn a stage with `train_on: calibration` into the settings that its decoder keeps for `calibrate`."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from eegdg.config.options import prototype
from eegdg.config.registry import Spec
from eegdg.core.errors import UserError
from eegdg.core.notices import Notice, warn
from eegdg.core.objective import Transform
from eegdg.decoder.fine_tuning import Tuning
from eegdg.method.method import Stage, uses_target, voters
from eegdg.method.settings.optimizers import TorchOptimizer
from eegdg.method.settings.schedulers import TorchScheduler
from eegdg.method.settings.selection import Best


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


def _serves_one_person(spec: Spec) -> bool:
    """Return whether a plugin changes a batch and needs nothing but that batch's trials."""
    plugin = prototype(spec)
    if not isinstance(plugin, Transform) or plugin.adds:
        return False
    needs = plugin.needs
    return needs.domains <= 1 and not (needs.views or needs.alignment or needs.ratings)


def _warn_of_unused(stage: Stage) -> None:
    keys = [spec.key for spec in stage.plugins if not _serves_one_person(spec)]
    if stage.trainer.get("gradient_clip_val"):
        keys.append("trainer.gradient_clip_val")
    if stage.class_weights:
        keys.append("class_weights")
    if keys:
        text = f"Stage '{stage.name}' fine-tunes as `eegdg calibrate` does, without {', '.join(keys)}."
        warn(Notice("steps_aside", text))

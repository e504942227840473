"""Which of Lightning's hooks a plugin may define. Any other would never be called, and is refused."""

import inspect
from collections.abc import Callable
from functools import cache, partial

from lightning import Callback, LightningModule
from torch import nn

from eegdg.core.errors import UserError
from eegdg.core.model import FittedModel

EPOCH_START, EPOCH_END = "on_train_epoch_start", "on_train_epoch_end"
_LIGHTNING = ("lightning.", "pytorch_lightning.")
#: The groups whose plugins are trained in epochs.
_IN_TRAINING = ("losses", "transforms", "updates", "models")
#: Hooks that the rule for names in `_lightning_hooks` misses, and those that Lightning once had.
_FURTHER_HOOKS = (
    *("optimizer_zero_grad", "transfer_batch_to_device", "on_epoch_start", "on_epoch_end"),
    *("training_epoch_end", "validation_epoch_end", "training_step_end"),
)


def check_hooks(plugin: type, group: str, where: str) -> None:
    """Refuse a plugin's class that defines a hook which eegdg would not call, or could not."""
    if group not in (*_IN_TRAINING, "preprocessors", "adapters"):
        return
    has_epochs = group in _IN_TRAINING and issubclass(plugin, nn.Module)
    called = (EPOCH_START, EPOCH_END) if has_epochs and not issubclass(plugin, FittedModel) else ()
    for hook in _lightning_hooks():
        if not defines(plugin, hook):
            continue
        if hook not in called:
            offer = f"It calls {' and '.join(called)}. " if called else ""
            raise UserError(
                f"{where}: {plugin.__name__} defines Lightning's hook `{hook}`, which eegdg would never "
                f"call. {offer}Remove the hook, or move it to a Lightning callback in trainer.callbacks."
            )
        if list(inspect.signature(getattr(plugin, hook)).parameters)[1:] not in ([], ["epoch"]):
            raise UserError(f"{where}: write `{hook}(self)` or `{hook}(self, epoch)` in {plugin.__name__}.")


def defines(kind: type, hook: str) -> bool:
    """Return whether a class has the method `hook` from anywhere but Lightning's own base classes."""
    method = getattr(kind, hook, None)
    return inspect.isfunction(method) and not method.__module__.startswith(_LIGHTNING)


def epoch_hooks(root: nn.Module, hook: str, epoch: int) -> list[Callable[[], None]]:
    """Return a call of `hook` for each module within `root` that defines it."""
    calls = []
    for module in root.modules():
        if module is not root and defines(type(module), hook):
            method = getattr(module, hook)
            calls.append(partial(method, epoch) if inspect.signature(method).parameters else method)
    return calls


@cache
def _lightning_hooks() -> list[str]:
    names = set(_FURTHER_HOOKS)
    for name in (*dir(LightningModule), *dir(Callback)):
        if name.startswith(("on_", "configure_")) or name.endswith("_step"):
            names.add(name)
    return sorted(names - {"on_gpu", "global_step"})

"""The config section `logger`: where curves go beside `curves.csv`."""

from eegdg.experiment.tracking.to_tensorboard import TensorBoard
from eegdg.experiment.tracking.to_wandb import WandB
from eegdg.experiment.tracking.tracker import Tracker

__all__ = ["LOGGERS", "Tracker"]

LOGGERS = {"csv": Tracker, "wandb": WandB, "tensorboard": TensorBoard}

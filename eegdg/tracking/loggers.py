"""The config section `logger`: where curves go beside `curves.csv`."""

from eegdg.config.merge import Config
from eegdg.experiment import sections
from eegdg.tracking.to_tensorboard import TensorBoard
from eegdg.tracking.to_wandb import WandB
from eegdg.tracking.tracker import Tracker

LOGGERS = {"csv": Tracker, "wandb": WandB, "tensorboard": TensorBoard}


def make_tracker(config: Config) -> Tracker:
    return sections.choice(LOGGERS, config["logger"], "logger")

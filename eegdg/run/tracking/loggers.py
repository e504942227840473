"""The config section `logger`: where curves go beside `curves.csv`."""

from eegdg.config.merge import Config
from eegdg.method import sections
from eegdg.run.tracking.to_tensorboard import TensorBoard
from eegdg.run.tracking.to_wandb import WandB
from eegdg.run.tracking.tracker import Tracker

LOGGERS = {"csv": Tracker, "wandb": WandB, "tensorboard": TensorBoard}


def make_tracker(config: Config) -> Tracker:
    return sections.choice(LOGGERS, config["logger"], "logger")

"""The config section `logger`: where curves go beside `curves.csv`."""

from eegdg.config.merge import Config
from eegdg.tracking.to_tensorboard import TensorBoard
from eegdg.tracking.to_wandb import WandB
from eegdg.tracking.tracker import Tracker
from eegdg.training import sections

LOGGERS = {"csv": Tracker, "wandb": WandB, "tensorboard": TensorBoard}


def make_tracker(config: Config) -> Tracker:
    return sections.choice(LOGGERS, config["logger"], "logger")

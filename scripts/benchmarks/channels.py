"""Each part of a default job on 128 channels beside 16, on one thread.

The data is four simulated subjects with 96 trials of 400 samples. A job is preparing them, aligning them, and
120 epochs on all of their trials.
"""

import tempfile

import numpy as np
import torch
from _timing import duration, interleaved, sized, table
from steps import TRIALS, training_step

import eegdg
from eegdg.config.load import load_config
from eegdg.run.plan import load_trials

CHANNELS, SUBJECTS, EACH, EPOCHS = sized(((16, 128), 4, 96, 120), quick=((4, 8), 2, 8, 120))


def parts(channels: int) -> dict[str, float]:
    def prepare() -> torch.Tensor:
        data = {"subjects": SUBJECTS, "sessions": 1, "trials": EACH, "channels": channels}
        with tempfile.TemporaryDirectory() as cache:
            return torch.from_numpy(np.array(load_trials(load_config([{"data": data, "cache": cache}])).x[:]))

    x, aligner = prepare(), eegdg.create("preprocessors", "riemannian")
    model = eegdg.create(
        "models", "eegnet", n_channels=channels, n_times=400, n_classes=2, variant="ensemble"
    )
    work = {
        "preparing": prepare,
        "aligning": lambda: [aligner.align(part, aligner.estimate(part)) for part in x.split(EACH)],
        "training": training_step(model, channels, 400),
    }
    seconds = interleaved(work, rounds=3)
    seconds["training"] *= EPOCHS * len(x) // TRIALS
    return seconds | {"all": sum(seconds.values())}


if __name__ == "__main__":
    torch.set_num_threads(1)
    few, many = map(parts, CHANNELS)
    rows = (
        [part, duration(few[part]), duration(many[part]), f"{many[part] / few[part]:.1f}"] for part in few
    )
    table(["Part", *(f"{count} channels" for count in CHANNELS), "Times as long"], rows)

"""Name the right key for one that is missing its section, or is spelled as other tools spell it."""

from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Any

from eegdg.core.errors import UserError, unknown

#: Options that the defaults leave to a plugin, and so do not list.
_OPTIONS = {
    "data": "path events labels subjects classes channels band notch sfreq window baseline reference target",
    "protocol": "folds validation test calibration access",
    "model": "members dropout",
    "selection": "patience",
    "trainer": "accelerator precision deterministic num_nodes callbacks strategy",
}
_OTHER_NAMES = {
    "trainer.max_epochs": "epochs epoch n_epochs num_epochs",
    "optimizer.lr": "learning_rate",
    "optimizer.weight_decay": "wd",
    "batch.size": "batch_size bs",
    "trainer.devices": "gpus gpu",
    "trainer.accelerator": "device",
    "data.name": "dataset",
    "data.path": "data_dir data_path input folder",
    "data.sfreq": "fs resample sampling_rate",
    "data.band": "fmin fmax l_freq h_freq",
    "data.window": "tmin tmax",
    "jobs": "n_jobs workers num_workers",
    "seeds": "random_state",
}
_FLAGS = {"--config methods/NAME": "method", "--out FOLDER": "output output_dir out_dir"}


def unknown_key(name: str, where: str, known: Collection[str], defaults: Mapping[str, Any]) -> UserError:
    """Return the error for a key that is not among the sections `known`. `where` is a stage's prefix."""
    word = name.strip().lower().replace("-", "_")
    if word == "sweep" and not where:
        return UserError(
            "This is the config of a sweep whose folds have no one setting. Repeat it with the `eegdg sweep` "
            "command in its report, or fit one fold's choice with --config SWEEP/folds/JOB/config.yaml."
        )
    for flag, words in _FLAGS.items():
        if word in words.split() and not where:
            return UserError(f"Unknown key '{name}'. On the command line, write {flag}.")
    places = {word: key for word, key in _places(defaults).items() if key.partition(".")[0] in known}
    nearest = get_close_matches(word, [*known, *places], n=1, cutoff=0.75)
    if nearest and nearest[0] not in known:
        key = where + places[nearest[0]]
        return UserError(f"Unknown key '{where}{name}'. Did you mean '{key}'? As a flag it is --{key}=VALUE.")
    return unknown("key", where + name, [where + each for each in known])


def _places(defaults: Mapping[str, Any]) -> dict[str, str]:
    """Return the dotted key that each bare option, or each other tool's word for one, stands for."""
    places: dict[str, str] = {}
    for key, words in _OTHER_NAMES.items():
        places |= dict.fromkeys(words.split(), key)
    for section, value in defaults.items():
        options = _OPTIONS.get(section, "").split()
        if isinstance(value, Mapping):
            options = [*value, *options]
        for option in options:
            places.setdefault(option, f"{section}.{option}")
    del places["name"]
    return places

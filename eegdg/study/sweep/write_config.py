"""The `config.yaml` of a sweep, which states only settings that ran."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from eegdg.config.load import to_yaml
from eegdg.config.merge import Config
from eegdg.results.keeping import write_keeping
from eegdg.run.run import Run
from eegdg.study.sweep.candidates import Candidate


def write_config(
    folder: Path, runs: Mapping[Candidate, Run], choices: Mapping[str, Candidate] | None = None
) -> None:
    """Write the config of the candidate that every fold chose.

    If there is no such candidate, write the settings that the folds share, and under `sweep` those that each
    fold has for itself. Before the choice, the candidates stand in for the folds. `fit` refuses that section.
    """
    named = choices or {candidate.id: candidate for candidate in runs}
    configs = {name: runs[candidate].plan.pinned for name, candidate in named.items()}
    shared = _shared(list(configs.values()))
    own = {name: _beyond(config, shared) for name, config in configs.items()}
    write_keeping(folder / "config.yaml", to_yaml({**shared, "sweep": own} if any(own.values()) else shared))


def _shared(configs: Sequence[Config]) -> Config:
    """Return the keys that all configs have with one value, at any depth."""
    shared: Config = {}
    for key in configs[0]:
        if any(key not in config for config in configs):
            continue
        values: list[Any] = [config[key] for config in configs]
        if len(set(map(repr, values))) == 1:  # unlike ==, this sees the order of steps
            shared[key] = values[0]
        elif all(isinstance(value, dict) for value in values) and (inner := _shared(values)):
            shared[key] = inner
    return shared


def _beyond(config: Config, shared: Config) -> Config:
    """Return what `config` has that `shared` lacks."""
    return {
        key: _beyond(value, shared[key]) if key in shared else value
        for key, value in config.items()
        if key not in shared or repr(value) != repr(shared[key])
    }

"""Simulated motor imagery, for trying things without a download."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from eegdg.config.ids import expand
from eegdg.core.errors import UserError, listed
from eegdg.core.trials import TARGET
from eegdg.datasets import simulation
from eegdg.datasets.cache import SubjectSource
from eegdg.datasets.cached_dataset import CachedDataset
from eegdg.recording import limits
from eegdg.recording.carried import cue_column
from eegdg.recording.recording import Recording, make_cues

CLASSES = list(simulation.SOURCES)
_CHANNELS = 16


class Simulated(CachedDataset):
    """Simulated mu and beta desynchronisation, mixed differently for each subject and session.

    subjects, channels, classes: a count, or the ids or names as for any dataset.
    runs, trials: per session. The trials are dealt out evenly over the runs and classes.
    ratings: thresholds by target, for ratings from 1 to 9 in place of classes; or true, for a
        rating that rises with the class.
    target: a value to predict in place of classes: each person's `age`, from 20 to 80, which slows the mu
        rhythm and flattens the spectrum; or each trial's `effort`, from 0 to 100, which weakens the rhythms.
    sessions: the number of sessions of each subject.
    seed: another seed gives other people and other noise.
    """

    name = "simulated"
    simulated = True

    def __init__(
        self,
        *,
        subjects: int | str | list[str] = 15,
        sessions: Annotated[int, Field(ge=1, le=100)] = 2,
        runs: Annotated[int, Field(ge=1, le=100)] = 2,
        trials: Annotated[int, Field(ge=1, le=100_000)] = 32,
        channels: Annotated[int, Field(ge=3, le=128)] | list[str] | Literal["common"] = _CHANNELS,
        classes: Annotated[int, Field(ge=2, le=4)] | list[str] = 2,
        ratings: bool | dict[str, float] = False,
        target: Literal["age", "effort"] | None = None,
        seed: Annotated[int, Field(ge=0)] = 0,
        **options: Any,
    ) -> None:
        if isinstance(subjects, int) and subjects < 1:
            raise UserError(f"data.subjects cannot be {subjects}: simulate at least one.")
        if isinstance(channels, str):  # every simulated recording has every channel
            channels = _CHANNELS
        super().__init__(
            subjects=f"1-{subjects}" if isinstance(subjects, int) else subjects,
            channels=simulation.cap(channels) if isinstance(channels, int) else channels,
            classes=CLASSES[:classes] if isinstance(classes, int) else classes,
            **options,
        )
        self._classes = self._choose_classes(CLASSES)
        self._channels = self.recipe.channels or ()
        ids = [name for item in self.subjects or () for name in expand(item, "data.subjects")]
        if strange := [name for name in ids if not name.isdecimal()]:
            raise UserError(f"data.subjects names {listed(strange)}, but simulated subjects are numbers.")
        if strange := [name for name in self._channels if not simulation.has_position(name)]:
            raise UserError(f"data.channels names {listed(strange)}, but only 10-05 sites can be simulated.")
        if isinstance(ratings, dict):
            if len(ratings) > len(CLASSES):
                raise UserError(f"data.ratings has {len(ratings)} targets; up to 4 can be simulated.")
            self.recipe = replace(self.recipe, ratings=ratings)
        if target:
            self._choose_target(target, missing=[])
        samples = trials * (simulation.TRIAL + simulation.REST) * simulation.SFREQ
        values = sessions * samples * len(self._channels)
        limits.check_size("Values in a simulated subject", values, limits.VALUES, "Lower data.trials.")
        self._ids = sorted(set(map(int, ids)))
        self._sessions, self._runs, self._trials = sessions, min(runs, trials), trials
        self._rated, self._seed = ratings is True, seed

    def _sources(self) -> list[SubjectSource]:
        key = [
            self._sessions,
            self._runs,
            self._trials,
            self._rated,
            self._seed,
            self._classes,
            self._channels,
        ]
        return [SubjectSource(str(subject), key, partial(self._read, subject)) for subject in self._ids]

    def _read(self, subject: int) -> Iterator[Recording]:
        dealt = np.array_split(np.arange(self._trials) % len(self._classes), self._runs)
        for session, run in product(range(1, self._sessions + 1), range(1, self._runs + 1)):
            rng = np.random.default_rng([self._seed, subject, session, run, 1])
            labels = rng.permutation(dealt[run - 1])
            events = np.array(self._classes)[labels]
            strengths = (events[:, None] == np.array(CLASSES)).astype(float)
            ratings: dict[str, Any] = {}
            age = None
            if self.recipe.target == "age":
                ratings[cue_column("age")] = age = simulation.age_of(self._seed, subject)
            elif self.recipe.target:
                ratings[cue_column("effort")] = effort = np.round(100 * _spread(rng, len(labels)), 1)
                strengths[:] = effort[:, None] / 30
            elif self.recipe.ratings:
                strengths[:] = 0
                for source, target in enumerate(self.recipe.ratings):
                    spread = _spread(rng, len(labels))
                    ratings[cue_column(target)] = np.round(1 + 8 * spread, 2)
                    strengths[:, source] = 2 * spread
            elif self._rated:
                spread = (labels + rng.uniform(0.05, 0.95, len(labels))) / len(self._classes)
                ratings[cue_column(TARGET)] = np.round(1 + 8 * spread, 2)
            signal, onsets = simulation.simulate(
                self._channels, strengths, self._seed, subject, session, run, age
            )
            cues = make_cues(events, onsets, simulation.TRIAL, **ratings)
            name = f"simulated session {session}, run {run}"
            yield Recording(name, signal, self._channels, simulation.SFREQ, cues, str(session), str(run))


def _spread(rng: np.random.Generator, count: int) -> np.ndarray:
    """Return numbers that cover 0 to 1 evenly, in a random order."""
    return (rng.permutation(count) + rng.uniform(size=count)) / count

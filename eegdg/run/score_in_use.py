"""The score in use that a final decoder stores: some test recordings, played to their folds' decoders."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError
from eegdg.core.notices import collected
from eegdg.core.trials import group_codes
from eegdg.datasets.stored_recordings import recording_readers
from eegdg.decoder.decoder import Decoder
from eegdg.evaluation.as_live import Player
from eegdg.evaluation.at_hand import as_of_a_run, scored
from eegdg.evaluation.labels import judges_people
from eegdg.evaluation.replaying import usual_step
from eegdg.live.session import Options
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording
from eegdg.results.predictions import has_answer
from eegdg.run.plan import data_module
from eegdg.run.run import Job, Run
from eegdg.run.score_job import read_decoder

#: Seconds of signal after which no further person is played, so that a large study takes no longer.
BUDGET = 900
#: Seconds between windows. This costs half of what the usual step of `live` does.
STEP = 0.5
#: Seconds. A longer recording, such as a night, is not played, and longer windows steer nothing.
LONGEST_RECORDING, LONGEST_WINDOW = 3600, 10


def score_in_use(run: Run) -> dict[str, Any] | None:
    """Return the key `in_use` of a decoder's score, or None if the data or the method cannot be streamed."""
    if run.trials.simulated or not run.trials.recipe.get("channels"):
        return None
    try:
        with collected():  # the run has said all that there is to say of these recordings
            return _played(run, Recipe.from_json(run.trials.recipe))
    except (UserError, OSError):  # as for epochs, a model that reads ahead, or files that are only cached
        return None


def _played(run: Run, recipe: Recipe) -> dict[str, Any] | None:
    readers = recording_readers(data_module(run.plan.config, run.plan.data), recipe)
    subjects = list(_test_subjects(run))
    if not readers or not subjects or not recipe.seconds or recipe.seconds > LONGEST_WINDOW:
        return None
    decoder = read_decoder(run, subjects[0][0])
    if judges_people(decoder):  # nobody steers anything with a diagnosis or an age
        return None
    player = Player(recipe, Options(usual_step(decoder) and STEP))
    for job, subject, unseen in subjects:
        player.play(read_decoder(run, job), subject, _sitting(decoder, readers[subject](), unseen))
        if player.seconds >= BUDGET:
            break
    predictions = as_of_a_run(decoder, player.predictions)
    scores, in_use = scored(decoder, predictions), player.in_use
    if scores["metrics"][scores["headline"]] is None:
        return None
    for point in in_use.get("by_time", ()):
        del point["subjects"]  # a decoder holds no ids
    return {
        **in_use,
        "headline": scores["headline"],
        "metrics": scores["metrics"],
        "subjects": len(scores["subjects"]),
        "coverage": float(has_answer(predictions).mean()),
    }


def _test_subjects(run: Run) -> Iterator[tuple[Job, str, pd.DataFrame]]:
    """Yield the test subjects in a seeded order, each with the trials of the runs that its job never saw."""
    table = run.trials.table
    found: dict[str, tuple[Job, str, pd.DataFrame]] = {}
    runs = group_codes(table, "run")
    for job in run.jobs:
        fold = job.fold
        seen = runs[np.concatenate([fold.train, fold.validation]).astype(int)]
        for subject, unseen in table.iloc[fold.test[~np.isin(runs[fold.test], seen)]].groupby("subject"):
            found.setdefault(str(subject), (job, str(subject), unseen))
    entries = list(found.values())
    for index in np.random.default_rng(0).permutation(len(entries)):
        yield entries[index]


def _sitting(decoder: Decoder, recordings: Iterable[Recording], unseen: pd.DataFrame) -> list[Recording]:
    """Return a person's first unseen recording, or all of that session if each holds just one class."""
    session = unseen["session"].iat[0]
    runs = set(unseen["run"][unseen["session"] == session])
    sitting = [one for one in recordings if one.session == session and one.run in runs]
    if not (decoder.expects and decoder.expects.states > 1):
        sitting = sitting[:1]
    if any(one.seconds > LONGEST_RECORDING for one in sitting):
        raise UserError("The recordings are too long to be played.")
    return sitting

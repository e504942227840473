"""Score every fold again, with one frequency band or scalp region removed from its test trials."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eegdg.core.errors import NotApplicable
from eegdg.core.trials import Stack, Trials, group_codes, rows_by_group
from eegdg.diagnostics.ablation import Removal, removals
from eegdg.diagnostics.finished_run import FinishedRun
from eegdg.experiment.run import Job, Run
from eegdg.experiment.score_job import score_test
from eegdg.report.charts.forest import Row, forest
from eegdg.results.intervals import mean_interval
from eegdg.results.metrics import summarise
from eegdg.results.run_folder import chance_level
from eegdg.results.wording import ACCURACY

_HEADINGS = {
    "band": "Frequency band",
    "region": "Region: all it records",
    "region_own": "Region: only its own",
}


def draw_removal(finished: FinishedRun) -> None:
    run, results = finished.run, finished.stored.results
    if len(run.trials.x.shape) < 3:
        raise NotApplicable("the data is feature vectors, which have no bands or regions.")
    if not (each := removals(run.trials.channels, run.trials.sfreq)):
        raise NotApplicable("the data has neither a sampling rate nor 10-05 channel names.")
    intact = {id_: s["accuracy"] for id_, s in results["subjects"].items() if s["accuracy"] is not None}
    if not intact:
        raise NotApplicable("no labelled trial was scored.")
    rows: list[Row] = []
    lines = []
    for removal in each:
        scored = pd.concat([_score_without(run, job, removal) for job in run.jobs], ignore_index=True)
        subjects = summarise(scored, run.trials.targets).subjects
        lost = {id_: before - subjects[id_]["accuracy"] for id_, before in intact.items()}
        heading = Row(_HEADINGS[removal.kind])
        rows += [] if heading in rows else [heading]
        mean = mean_interval(lost.values())
        cells = [ACCURACY.show(mean.value), ACCURACY.interval(mean)]
        rows.append(Row(removal.name, mean, cells, filled=mean.low > 0, points=list(lost.values())))
        lines += [(removal.kind, removal.name, id_, intact[id_], value) for id_, value in lost.items()]
    finished.tables["removal"] = pd.DataFrame(
        lines, columns=["kind", "removed", "subject", "accuracy", "lost"]
    )
    finished.add(
        "removal",
        forest(rows, ["Lost", "95% interval"], "Accuracy lost (points)", 100, 0.0),
        "Brain or artefact? Accuracy lost without each band and region",
        f"Intact, accuracy is {ACCURACY.show(results['metrics']['accuracy'])}% and chance is "
        f"{ACCURACY.show(chance_level(finished.stored))}%. Each part of a test trial is replaced by that of "
        "a random trial of its session. A region goes first with all that it records, wherever else that "
        "shows, and then with only what the other channels cannot predict. Grey dots are subjects; the mean "
        "is filled where its uncorrected interval is above zero. Motor imagery shows in mu and beta, over "
        "central sites. Delta and frontal losses point to the eyes, and gamma and temporal ones to muscles.",
    )


def _score_without(run: Run, job: Job, removal: Removal) -> pd.DataFrame:
    changed = _Changed(run.trials, job.fold.test, removal, job.seed)
    return score_test(replace(run, trials=replace(run.trials, x=changed)), job)


class _Changed(Stack):
    """All signals, with a part removed from the `test` rows. One session is changed at a time, on reading."""

    def __init__(self, trials: Trials, test: np.ndarray, removal: Removal, seed: int) -> None:
        self.shape, self._x, self._removal, self._seed = trials.x.shape, trials.x, removal, seed
        self._sessions = [test[at] for at in rows_by_group(group_codes(trials.table.iloc[test], "session"))]

    def __getitem__(self, rows: Any) -> np.ndarray:
        out = np.array(self._x[rows])
        for session in self._sessions:
            if (wanted := np.isin(rows, session)).any():
                changed = self._removal(self._x[session], np.random.default_rng([self._seed, session[0]]))
                out[wanted] = changed[np.searchsorted(session, rows[wanted])]
        return out

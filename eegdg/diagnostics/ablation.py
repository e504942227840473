"""Score every fold again, with one frequency band or scalp region removed from its test trials.

The part is replaced by the same part of a random trial of the recording. Zeroing it would change every
trial's power, which costs a model accuracy even where the part held no information. Where a whole recording
has one label, the random trial comes from all recordings.

A source reaches many electrodes, so a region is removed in two ways that bound its share: with all that
its channels record, wherever else that shows, and with only what no other channel records.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from eegdg.core.arrays.lazy_array import LazyArray
from eegdg.core.errors import NotApplicable
from eegdg.core.targets.metrics import BUILT_IN_METRICS
from eegdg.core.trials import Trials, group_codes, rows_by_group
from eegdg.diagnostics.finished_run import Drawing, FinishedRun
from eegdg.report.charts.forest import Row, forest
from eegdg.report.wording import metric_format
from eegdg.results.intervals import mean_interval
from eegdg.results.metrics import summarise
from eegdg.results.scoring.people import subject_scores
from eegdg.run.run import Job, Run
from eegdg.run.score_job import score_test

#: From the lower edge, in Hz, up to the next band's.
BANDS = {"delta": 0, "theta": 4, "alpha and mu": 8, "beta": 13, "gamma": 30}
#: The 10-05 names of each region.
REGIONS = {
    "frontal": r"(N|Fp|AFp|AF|AFF|F)(z|\d+h?)",
    "central": r"(FFC|FC|FCC|C|CCP|CP)(z|\d+h?)",
    "temporal": r"(FFT|FT|FTT|T|TTP|TP|TPP)\d+h?",
    "parietal": r"(CPP|P|PPO)(z|\d+h?)",
    "occipital": r"(PO|POO|O|OI|I)(z|\d+h?)",
}
_HEADINGS = {
    "band": "Frequency band",
    "region": "Region: all it records",
    "region_own": "Region: only its own",
}


@dataclass(frozen=True)
class Removal:
    """A band or a region to remove. `part` gives it of one recording's trials, (trial, channel, time)."""

    kind: str
    name: str
    part: Callable[[np.ndarray], np.ndarray]

    def __call__(
        self, x: np.ndarray, rng: np.random.Generator, donors: np.ndarray | None = None
    ) -> np.ndarray:
        """Replace each trial's part by that of a random one of `donors`, which by default are `x` itself."""
        part = self.part(x)
        replacements = part if donors is None else self.part(donors)
        return (x - part + replacements[rng.permutation(len(x))]).astype(np.float32)


def band_part(x: np.ndarray, *, low: float, high: float, sfreq: float) -> np.ndarray:
    """Return the part of the signal from `low` Hz up to `high`."""
    hertz = np.fft.rfftfreq(x.shape[-1], 1 / sfreq)
    return np.fft.irfft(np.fft.rfft(x) * ((hertz >= low) & (hertz < high)), x.shape[-1])


def predicted_part(x: np.ndarray, *, by: np.ndarray) -> np.ndarray:
    """Return the channels `by`, and their least-squares prediction of every other channel."""
    if not by.any():
        return np.zeros_like(x)
    gram = np.sum([trial @ trial.T for trial in (each.astype(np.float64) for each in x)], axis=0)
    weights = gram[:, by] @ np.linalg.pinv(gram[np.ix_(by, by)], 1e-10, hermitian=True)
    return weights.astype(x.dtype) @ x[:, by]


def own_part(x: np.ndarray, *, inside: np.ndarray) -> np.ndarray:
    """Return what the channels `inside` record and the others cannot predict."""
    return x - predicted_part(x, by=~inside)


def removals(channels: Sequence[str], sfreq: float | None) -> list[Removal]:
    """Return every band below half the sampling rate, and every region that has a channel."""
    found = []
    for (name, low), high in zip(BANDS.items(), [*list(BANDS.values())[1:], np.inf], strict=True):
        if sfreq and low < sfreq / 2:
            part = partial(band_part, low=low, high=high, sfreq=sfreq)
            found.append(Removal("band", f"{name}, {low}-{min(high, sfreq / 2):g} Hz", part))
    regions = {
        name: np.array([bool(re.fullmatch(pattern, channel)) for channel in channels])
        for name, pattern in REGIONS.items()
    }
    placed = np.any(list(regions.values()), axis=0)
    regions["other channels"] = ~placed & placed.any()
    regions = {name: inside for name, inside in regions.items() if inside.any()}
    found += [Removal("region", name, partial(predicted_part, by=by)) for name, by in regions.items()]
    return found + [Removal("region_own", name, partial(own_part, inside=by)) for name, by in regions.items()]


def draw_removal(finished: FinishedRun) -> list[Drawing]:
    """Draw how much worse the score gets without each band and each region."""
    run, scores = finished.run, finished.stored.scores
    if len(run.trials.x.shape) < 3:
        raise NotApplicable("the data is feature vectors, which have no bands or regions.")
    parts = removals(run.trials.channels, run.trials.sfreq)
    if not parts:
        raise NotApplicable("the data has neither a sampling rate nor 10-05 channel names.")
    key = scores.headline
    if key not in BUILT_IN_METRICS or key == "ece" or scores.subject_scores(key).empty:
        key = scores.basic_metric
    metric, intact = metric_format(key), scores.subject_scores(key)
    if intact.empty:
        raise NotApplicable("no labelled trial was scored.")
    is_error = not finished.stored.higher_is_better(key)

    rows: list[Row] = []
    lines = []
    for removal in parts:
        predictions = pd.concat([_score_without(run, job, removal) for job in run.jobs], ignore_index=True)
        without = subject_scores(
            summarise(predictions, run.trials.targets).subjects, key, scores.person_labels
        )
        lost = without - intact if is_error else intact - without
        if Row(_HEADINGS[removal.kind]) not in rows:
            rows.append(Row(_HEADINGS[removal.kind]))
        mean = mean_interval(lost)
        cells = [metric.show(mean.value), metric.interval(mean)]
        rows.append(Row(removal.name, mean, cells, filled=mean.low > 0, points=lost.tolist()))
        lines += [(removal.kind, removal.name, id_, intact[id_], value) for id_, value in lost.items()]

    change = "added" if is_error else "lost"
    axis = f"{metric.title} {change} (points)" if metric.percent else f"{metric.title} {change}"
    caption = (
        f"Intact, the score is {metric.with_unit(scores.score(key))} and chance is "
        f"{metric.with_unit(scores.chance(key))}. Each part of a test trial is replaced by that of a random "
        "trial of its session, or of any session where its own has one label. A region goes first with all "
        "that it records, wherever else that shows, and then with only what the other channels cannot "
        "predict. Grey dots are subjects; the mean is filled where its uncorrected interval is above zero. "
        "Imagined movement shows in mu and beta, over central sites. Delta and frontal losses may point to "
        "the eyes, and gamma and temporal ones to muscles."
    )
    chart = forest(rows, [change.title(), "95% interval"], axis, metric.scale, 0.0)
    title = f"Brain or artefact? {metric.title} {change} without each band and region"
    table = pd.DataFrame(lines, columns=["kind", "removed", "subject", key, "lost"])
    return [Drawing("removal", chart, title, caption, table)]


def _score_without(run: Run, job: Job, removal: Removal) -> pd.DataFrame:
    """Return the job's predictions for its test trials, with one part removed."""
    changed = _Changed(run.trials, job.fold.test, removal, job.seed)
    return score_test(replace(run, trials=replace(run.trials, x=changed)), job)


class _Changed(LazyArray):
    """All signals, with a part removed from the `test` rows. One session is changed at a time, on reading."""

    def __init__(self, trials: Trials, test: np.ndarray, removal: Removal, seed: int) -> None:
        self.shape, self._x, self._removal, self._seed = trials.x.shape, trials.x, removal, seed
        self._y = trials.y
        self._sessions = [test[at] for at in rows_by_group(group_codes(trials.table.iloc[test], "session"))]

    def __getitem__(self, rows: Any) -> np.ndarray:
        out = np.array(self._x[rows])
        for session in self._sessions:
            wanted = np.isin(rows, session)
            if wanted.any():
                rng, donors = np.random.default_rng([self._seed, session[0]]), None
                if (self._y[session] == self._y[session[0]]).all():
                    donors = self._x[np.sort(rng.integers(len(self), size=len(session)))]
                changed = self._removal(self._x[session], rng, donors)
                out[wanted] = changed[np.searchsorted(session, rows[wanted])]
        return out

"""Any method as a scikit-learn classifier."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, NonNegativeInt, PositiveFloat
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d

from eegdg.config.load import ConfigSource, load_config
from eegdg.core.errors import UserError, listed
from eegdg.core.options import build, convert
from eegdg.core.preprocessor import Aligner
from eegdg.core.protocol import Fold
from eegdg.core.trials import Trials
from eegdg.data.io.mne_objects import from_epochs
from eegdg.data.prepare.channels import normalise_all
from eegdg.decoding.decoder import Decoder
from eegdg.decoding.prediction import array_trials, new_probabilities
from eegdg.experiment.plan import Plan, make_plan
from eegdg.training.compatibility import chooses_epoch
from eegdg.training.fit_fold import FoldTraining, uses_target
from eegdg.training.isolation import isolated


class EEGDGClassifier(ClassifierMixin, BaseEstimator):
    """Trains on trials that are already filtered and cut: an array in microvolts, or MNE's Epochs.

    config: a shipped name, path or mapping, or a list of them. Its `data` and `protocol` are not used.
    overrides: config keys, as in `{"model.members": 3}`.
    max_epochs: short for `trainer.max_epochs`.
    sfreq, channels: the rate and channel names of arrays, for the methods that need them.
    validation: the share of subjects that chooses the epoch under `selection: best`; with one subject,
        the share of its trials.

    `groups` gives each trial's subject. Each subject is aligned on its own trials, in `predict` too;
    without `groups`, all the trials of a call count as one subject.
    """

    # Under metadata routing, MOABB offers the groups as `subjects`.
    __metadata_request__fit = {"groups": "subjects"}

    def __init__(
        self,
        config: ConfigSource | Sequence[ConfigSource] = (),
        *,
        overrides: Mapping[str, Any] | None = None,
        max_epochs: int | None = None,
        sfreq: float | None = None,
        channels: Sequence[str] | None = None,
        validation: float = 0.2,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.config = config
        self.overrides = overrides
        self.max_epochs = max_epochs
        self.sfreq = sfreq
        self.channels = channels
        self.validation = validation
        self.random_state = random_state

    def fit(self, X: Any, y: ArrayLike, groups: ArrayLike | None = None) -> "EEGDGClassifier":
        """Sets `classes_`, and `decoder_`, an `eegdg.Decoder` that can be saved."""
        plan, seed = self._plan(), self._seed()
        x, channels, sfreq, start = _signals(X)
        labels = column_or_1d(y)
        check_classification_targets(labels)
        classes = np.unique(labels)
        if len(classes) < 2:
            raise UserError(f"y has {len(classes)} class, and a classifier needs two or more.")
        if channels is None and self.channels is not None:
            channels = normalise_all(convert(list[str], self.channels, "channels"), "channels")
        trials = Trials.from_arrays(
            x,
            labels,
            sfreq=sfreq or convert(PositiveFloat | None, self.sfreq, "sfreq"),
            channels=channels,
            subject="1" if groups is None else groups,
            classes=list(classes.astype(str)),
        )
        if sfreq:
            trials = replace(trials, recipe={"window": [start, start + x.shape[2] / sfreq]})
        training = FoldTraining(plan.method, trials, self._fold(plan, trials, seed), seed)
        with isolated(plan.threads):
            parts = training.shared()
        if x.ndim == 3 and not parts.pipeline.aligners() and x.std() < 1e-3:
            _warn("X looks like volts, on which a network learns little. Multiply it by 1e6.")
        for text in training.warnings:
            _warn(text)
        self.classes_, self.n_features_in_, self.decoder_ = classes, x.shape[1], Decoder(parts)
        self._named, self._size = channels is not None, float(np.std(trials.x[:64]))
        return self

    def predict_proba(self, X: Any, groups: ArrayLike | None = None) -> np.ndarray:
        check_is_fitted(self)
        parts = self.decoder_._parts
        shape = parts.pipeline.shapes[0]
        x, channels, sfreq, _ = _signals(X)
        if sfreq and shape.sfreq and not np.isclose(sfreq, shape.sfreq):
            raise UserError(f"X is at {sfreq:g} Hz, and training was at {shape.sfreq:g} Hz. Resample it.")
        if channels is not None and self._named:
            if missing := [name for name in shape.channels if name not in channels]:
                raise UserError(f"X lacks the channels {listed(missing)}.")
            x = x[:, [channels.index(name) for name in shape.channels]]
        trials = array_trials(parts, x, "1" if groups is None else groups)
        size = float(np.std(trials.x[:64]))
        if max(size, self._size) > 100 * min(size, self._size):
            _warn(f"X varies by {size:.1g}, and by {self._size:.1g} in `fit`. Epochs count in microvolts.")
        return new_probabilities(parts, trials, None, _warn)

    def predict(self, X: Any, groups: ArrayLike | None = None) -> np.ndarray:
        best = self.predict_proba(X, groups).argmax(axis=1)
        return self.classes_[best]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def _plan(self) -> Plan:
        single = isinstance(self.config, str | PathLike | Mapping)
        sources: Any = [self.config] if single else self.config or ()
        epochs = {} if self.max_epochs is None else {"trainer.max_epochs": self.max_epochs}
        plan = make_plan(load_config(sources, {**(self.overrides or {}), **epochs}.items()))
        for stage in plan.method.stages:
            if uses_target(stage) or stage.train_on == "calibration":
                raise UserError("This method trains on the tested person's trials, which `fit` is not given.")
            for spec in stage.preprocess:
                if isinstance(step := build(spec), Aligner) and step.reference != "all":
                    raise UserError(
                        f"{spec.key}.reference must be all, since `predict` scores every trial. "
                        "To read no later trial, add the config methods/running-alignment."
                    )
        return plan

    def _seed(self) -> int:
        if isinstance(self.random_state, int | np.integer):
            return convert(NonNegativeInt, int(self.random_state), "random_state")
        return int(check_random_state(self.random_state).randint(2**31))

    def _fold(self, plan: Plan, trials: Trials, seed: int) -> Fold:
        rows = np.arange(len(trials))
        fold = Fold(name="fit", train=rows, test=rows[:0])
        share = convert(Annotated[float, Field(ge=0, lt=1)], self.validation, "validation")
        if not share or not chooses_epoch(plan.method):
            return fold
        random, subjects = np.random.default_rng(seed), trials.table["subject"].to_numpy()

        def some(units: np.ndarray) -> np.ndarray:
            return random.permutation(units)[: min(len(units) - 1, max(1, round(share * len(units))))]

        if len(people := np.unique(subjects)) > 1:
            held = np.isin(subjects, some(people))
        else:
            held = np.isin(rows, np.concatenate([some(rows[trials.y == y]) for y in np.unique(trials.y)]))
        return replace(fold, train=rows[~held], validation=rows[held])


def _signals(X: Any) -> tuple[np.ndarray, list[str] | None, float | None, float]:
    """The numbers in microvolts, with the channel names, rate and start of Epochs."""
    # scikit-learn's splitters hand over Epochs as a list with one trial in each.
    pieces = X if isinstance(X, list | tuple) else [X]
    if not len(pieces) or not all(hasattr(piece, "event_id") for piece in pieces):
        return np.asarray(X), None, None, 0.0
    recordings = [from_epochs(piece, "X") for piece in pieces]
    first = recordings[0]
    if any((each.channels, each.sfreq) != (first.channels, first.sfreq) for each in recordings):
        raise UserError("The Epochs in X differ in their channels or rate.")
    rows = [row for row, name in enumerate(first.channels) if name not in first.not_eeg]
    names = normalise_all([first.channels[row] for row in rows], "X")
    return np.concatenate([each.signal[:, rows] for each in recordings]), list(names), first.sfreq, first.tmin


def _warn(text: str) -> None:
    warnings.warn(text, UserWarning, stacklevel=2)

"""Any method as a scikit-learn classifier."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, NonNegativeInt, PositiveFloat
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils import check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d

from eegdg.config.load import ConfigSource, Request
from eegdg.config.options import convert, prototype
from eegdg.core.errors import UserError, listed
from eegdg.core.model import FittedModel
from eegdg.core.needs import highest_access
from eegdg.core.notices import Notice, warn
from eegdg.core.preprocessor import Aligner
from eegdg.core.protocol import Fold
from eegdg.core.trials import Trials
from eegdg.decoder.checks.alignment import differ_as_people
from eegdg.decoder.checks.units import OtherScale, check_scale, ignores_scale
from eegdg.decoder.decoder import Decoder
from eegdg.decoder.inference import signals
from eegdg.decoder.inputs.finished_trials import finished_trials
from eegdg.decoder.placement import on_device
from eegdg.decoder.prediction import array_trials, new_probabilities
from eegdg.decoder.provenance import Source, joined, pseudonymous, same_signal, sources_of, without_signal_of
from eegdg.decoder.trained import TrainedDecoder
from eegdg.method.compatibility import chooses_epoch
from eegdg.method.init.checks import warn_if_unchecked, warn_of_overlap
from eegdg.method.method import uses_target
from eegdg.protocols.trial_index import TrialIndex
from eegdg.protocols.validation import hold_out_subjects
from eegdg.recording.channels import normalise_all
from eegdg.run.choices import default_method_for
from eegdg.run.plan import Plan, make_plan
from eegdg.runtime.seeds import ONE_AT_A_TIME, isolated
from eegdg.training.fit_fold import FoldTraining

#: Trials without groups are taken to be of several subjects from this many times one subject's count.
SEVERAL = 1.25
#: From this many times on, they are probably of two or more.
TWO = 1.75


class EEGDGClassifier(ClassifierMixin, BaseEstimator):
    """Any method as a scikit-learn classifier, on trials that are already filtered and cut.

    `groups` gives each trial's subject. Each subject is aligned on its own trials, in `predict` and `score`
    too; without `groups`, all the trials of a call count as one subject. Calls from several threads take
    turns, so that `random_state` decides the result; use processes to fit in parallel.

    Parameters
    ----------
    config : str, path or dict, or a list of them
        A shipped name such as `methods/coral`, a file or a mapping. Its `data` and `protocol` are not used.
        With no method it is `methods/recommended`, or `methods/recommended-broadband` if the rate is unknown.
        For features it is the model `mlp`, on standardised values.
    overrides : dict, optional
        Config keys, as in `{"model.members": 3}`.
    max_epochs : int, optional
        Short for `trainer.max_epochs`.
    sfreq : float, optional
        The sampling rate of arrays in Hz, for the methods that need it. Epochs bring their own.
    channels : list of str, optional
        The channel names of arrays, likewise.
    validation : float
        The share of the subjects that chooses the epoch under `selection: best`. Where no subject can be
        spared without losing a class, it is a share of each subject's trials.
    random_state : int, numpy.random.RandomState or None
        The seed.

    Attributes
    ----------
    classes_ : ndarray, shape (class,)
        The labels, in the order of the columns of `predict_proba`.
    n_features_in_ : int
        The number of channels, or of features.
    method_ : str
        The name of the method that was trained.
    decoder_ : Decoder
        What was trained. It is on the device that trained it, and can be saved, calibrated and streamed.

    Examples
    --------
    >>> import numpy as np, eegdg
    >>> X = np.random.default_rng(0).normal(0, 10, (80, 3, 200))  # microvolts
    >>> y, subjects = np.arange(80) % 2, np.arange(80) // 20
    >>> X[y == 1, 0] *= 2
    >>> classifier = eegdg.EEGDGClassifier("methods/tangent-space").fit(X[:40], y[:40], subjects[:40])
    >>> classifier.score(X[40:], y[40:], groups=subjects[40:])
    1.0
    """

    # Under metadata routing, MOABB offers the groups as `subjects`.
    __metadata_request__fit = {"groups": "subjects"}
    __metadata_request__score = {"groups": True}
    #: The most trials that a subject had in `fit`, if it was told of subjects. Older pickles lack it.
    _most_trials: float | None = np.inf
    #: The signal that trained the decoder of `init`, and that `fit` was not given.
    _unseen: tuple[Source, ...] = ()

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
        """Train the method.

        Parameters
        ----------
        X : array of shape (trial, channel, time) or (trial, feature), mne.Epochs, or a list of Epochs
            An array of signals is in microvolts. Epochs must agree in channels, rate and times.
        y : array, shape (trial,)
            The labels.
        groups : array, shape (trial,), optional
            Each trial's subject.

        Returns
        -------
        EEGDGClassifier
            Itself.
        """
        with ONE_AT_A_TIME:
            seed, trials = self._seed(), self._trials(X, y, groups)
            plan = self._plan(trials)
            training = FoldTraining(plan.method, trials, self._fold(plan, trials, seed), seed)
            with isolated(plan.threads):
                trained = training.shared()
            _check_microvolts(trained, trials)
            self.decoder_ = Decoder(on_device(trained, training.device, warn))
        self.method_ = plan.method_name
        self.classes_, self.n_features_in_ = np.unique(column_or_1d(y)), trials.x.shape[1]
        self._size = float(np.std(trials.x[:64]))
        self._most_trials = None if groups is None else trials.table["subject"].value_counts().max()
        self._unseen = without_signal_of(
            joined(*(pseudonymous(each.decoder.trained_on) for each in plan.method.inits)), trials
        )
        warn_of_overlap(training.method, trials, [training.fold])
        for notice in training.warnings:
            warn(notice)
        return self

    def predict_proba(self, X: Any, groups: ArrayLike | None = None) -> np.ndarray:
        """Give each trial's class probabilities.

        Parameters
        ----------
        X, groups
            As in `fit`. Epochs must have its rate and times, and at least its channels.

        Returns
        -------
        ndarray, shape (trial, class)
        """
        check_is_fitted(self)
        trained = self.decoder_._trained
        trials = array_trials(
            trained, finished_trials(X).for_decoder(trained, warn), "1" if groups is None else groups
        )
        self._check_unit(trained, trials)
        self._check_unseen(trials)
        with ONE_AT_A_TIME:
            if highest_access(trained.access_levels().values()) != "none":
                self._check_groups(trained, trials, given=groups is not None)
            return new_probabilities(trained, trials, None, warn, align_anyway=True)

    def predict(self, X: Any, groups: ArrayLike | None = None) -> np.ndarray:
        """Give each trial's most likely class.

        Parameters
        ----------
        X, groups
            As in `predict_proba`.

        Returns
        -------
        ndarray, shape (trial,)
        """
        best = self.predict_proba(X, groups).argmax(axis=1)
        return self.classes_[best]

    def score(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, groups: ArrayLike | None = None
    ) -> float:
        """Give the accuracy. Under metadata routing, cross-validation passes `groups` to it.

        Parameters
        ----------
        X, y, groups
            As in `fit`.
        sample_weight : array, shape (trial,), optional
            The weight of each trial.

        Returns
        -------
        float
            From 0 to 1.
        """
        return float(accuracy_score(y, self.predict(X, groups), sample_weight=sample_weight))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def _plan(self, trials: Trials) -> Plan:
        single = isinstance(self.config, str | PathLike | Mapping)
        sources: Any = [self.config] if single else self.config or ()
        epochs = {} if self.max_epochs is None else {"trainer.max_epochs": self.max_epochs}
        request = Request.read(sources, {**(self.overrides or {}), **epochs}.items())
        plan = make_plan(request.config(default_method_for(trials)))
        for stage in plan.method.stages:
            if uses_target(stage) or stage.train_on == "calibration":
                raise UserError("This method trains on the tested person's trials, which `fit` is not given.")
            for spec in stage.preprocess:
                if isinstance(step := prototype(spec), Aligner) and step.reference != "all":
                    raise UserError(
                        f"{spec.key}.reference must be all, since `predict` scores every trial. "
                        "To read no later trial, add the config methods/running-alignment."
                    )
        return plan

    def _seed(self) -> int:
        if isinstance(self.random_state, int | np.integer):
            return convert(NonNegativeInt, int(self.random_state), "random_state")
        return int(check_random_state(self.random_state).randint(2**31))

    def _trials(self, X: Any, y: ArrayLike, groups: ArrayLike | None) -> Trials:
        given, labels = finished_trials(X), column_or_1d(y)
        check_classification_targets(labels)
        if len(classes := np.unique(labels)) < 2:
            raise UserError(f"y has {len(classes)} class, and a classifier needs two or more.")
        channels = given.channels
        if channels is None and self.channels is not None:
            channels = list(normalise_all(convert(list[str], self.channels, "channels"), "channels"))
        trials = Trials.from_arrays(
            given.with_channels(given.channels, warn) if given.channels else given.x,
            labels,
            sfreq=given.sfreq or convert(PositiveFloat | None, self.sfreq, "sfreq"),
            channels=channels,
            subject="1" if groups is None else groups,
            classes=list(classes.astype(str)),
        )
        return replace(trials, recipe={"window": given.window}) if given.window else trials

    def _fold(self, plan: Plan, trials: Trials, seed: int) -> Fold:
        share = convert(Annotated[float, Field(ge=0, lt=1)], self.validation, "validation")
        index = TrialIndex(trials.table)
        held = hold_out_subjects(index, index.all, share if chooses_epoch(plan.method) else 0, seed, "fit")
        return Fold(name="fit", train=np.setdiff1d(index.all, held), validation=held, test=index.all[:0])

    def _check_unit(self, trained: TrainedDecoder, trials: Trials) -> None:
        try:
            check_scale(trained, trials)
        except OtherScale as error:
            fix = "Give it in the unit that `fit` got. Epochs count in microvolts, and their arrays in volts."
            raise OtherScale("X", error.factor, fix) from None
        size = float(np.std(trials.x[:64]))
        if max(size, self._size) > 100 * min(size, self._size):
            text = f"X varies by {size:.1g}, and by {self._size:.1g} in `fit`."
            warn(Notice("amplitude", text, "Epochs count in microvolts."))

    def _check_unseen(self, trials: Trials) -> None:
        """Refuse trials that trained the decoder of `init`: a cross-validation would score them as new."""
        if not self._unseen:
            return
        tested = sources_of(trials, np.arange(len(trials)), self._unseen)
        if found := same_signal(self._unseen, tested):
            raise UserError(
                f"The decoder of `init` was trained on signal of the test subject {listed(found)} in X, so a "
                "score would be too high. Leave those trials out, or use another decoder. To predict them "
                "all the same, call `decoder_.predict`."
            )
        warn_if_unchecked(self._unseen, tested)

    def _check_groups(self, trained: TrainedDecoder, trials: Trials, given: bool) -> None:
        """scikit-learn drops `groups` on the way to `fit` or to `predict` unless it is told otherwise."""
        mixed = False
        if self._most_trials is None and trials.table["subject"].nunique() > 1:
            text = "`fit` got no groups, so it took all its trials for one subject's, and X has several."
        elif self._most_trials and not given and len(trials) > SEVERAL * self._most_trials:
            text = (
                f"X has {len(trials)} trials and no groups, so they are aligned as one subject's. No subject "
                f"in `fit` had more than {self._most_trials}."
            )
            parts = np.array_split(np.arange(len(trials)), math.ceil(len(trials) / self._most_trials))
            mixed = differ_as_people(trained, trials, parts, likely=len(trials) >= TWO * self._most_trials)
        else:
            return
        fix = (
            "Pass groups to both. In cross-validation, use sklearn.set_config(enable_metadata_routing=True), "
            "set_fit_request(groups=True), params={'groups': groups} and the default scoring."
        )
        if mixed:
            raise UserError(f"{text} They differ as several people do, so the score would be too low. {fix}")
        warn(Notice("groups_missing", text, fix))


def _check_microvolts(trained: TrainedDecoder, trials: Trials) -> None:
    """Refuse volts that reach a network as they are, since it learns little from numbers so small."""
    x = signals(trials, np.arange(min(len(trials), 64)))
    networks = [model for model, _ in trained.models if not isinstance(model, FittedModel)]
    if networks and x.ndim == 3 and float(x.std()) < 1e-3 and not ignores_scale(trained, x, 1e-6):
        raise UserError("X looks like volts, on which a network learns little. Multiply it by 1e6.")

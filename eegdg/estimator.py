"""What the scikit-learn classifier and regressor share: training one fold, and checking new trials."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, NonNegativeInt, PositiveFloat
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, column_or_1d

from eegdg.config.load import ConfigSource, Request
from eegdg.config.options import convert, prototype
from eegdg.core.errors import UserError, listed
from eegdg.core.model import FittedModel
from eegdg.core.needs import highest_access
from eegdg.core.notices import Notice, collected, warn
from eegdg.core.preprocessor import Aligner
from eegdg.core.protocol import Fold
from eegdg.core.trials import Trials
from eegdg.decoder.checks.alignment import differ_as_people
from eegdg.decoder.checks.units import OtherScale, check_scale
from eegdg.decoder.cleaning import cleaned_for, warn_if_mostly_unusable
from eegdg.decoder.decoder import Decoder
from eegdg.decoder.inference import signals
from eegdg.decoder.inputs.finished_trials import finished_trials
from eegdg.decoder.prediction import array_trials, new_answers
from eegdg.decoder.provenance import Source, joined, pseudonymous, same_signal, sources_of, without_signal_of
from eegdg.decoder.scale import ignores_scale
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


class EEGDGEstimator(BaseEstimator):
    """The base of `EEGDGClassifier` and `EEGDGRegressor`, which say how `y` becomes a target."""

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

    def fit(self, X: Any, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Train the method.

        Parameters
        ----------
        X : array of shape (trial, channel, time) or (trial, feature), mne.Epochs, or a list of Epochs
            An array of signals is in microvolts. Epochs must agree in channels, rate and times.
        y : array, shape (trial,)
            The classes, or the values.
        groups : array, shape (trial,), optional
            Each trial's subject.

        Returns
        -------
        object
            The estimator itself.
        """
        with ONE_AT_A_TIME:
            seed, labels = self._seed(), column_or_1d(y, warn=True)
            trials = self._trials(X, labels, groups)
            plan = self._plan(trials)
            fold = self._fold(plan, trials, seed)
            with collected() as notices, isolated(plan.threads):
                training = FoldTraining(plan.method, trials, fold, seed, task=plan.config["task"])
                decoder = training.shared()
                warn_of_overlap(training.method, trials, [fold])
            _check_microvolts(decoder, trials)
            self.decoder_ = decoder.to(training.device)
        self.method_ = plan.method_name
        self.n_features_in_ = trials.x.shape[1]
        self._fitted_on(labels)
        self._size = float(np.std(trials.x[:64]))
        self._most_trials = None if groups is None else trials.table["subject"].value_counts().max()
        self._unseen = without_signal_of(
            joined(*(pseudonymous(each.decoder.trained_on) for each in plan.method.inits)), trials
        )
        for notice in notices:
            warn(notice)
        return self

    def _answers(self, X: Any, groups: ArrayLike | None) -> np.ndarray:
        """Return the decoder's answers, (trial, output), after checking the trials."""
        check_is_fitted(self)
        decoder = self.decoder_
        x = finished_trials(X).for_decoder(decoder)
        if x.shape[1] != self.n_features_in_:
            raise UserError(
                f"X has {x.shape[1]} features, but {type(self).__name__} is expecting {self.n_features_in_} "
                "features as input. For signals, those are the channels."
            )
        trials = array_trials(decoder, x, "1" if groups is None else groups)
        self._check_unit(trials)
        self._check_unseen(trials)
        with ONE_AT_A_TIME:
            if highest_access(decoder.access_levels().values()) != "none":
                self._check_groups(trials, given=groups is not None)
            trials = cleaned_for(decoder, trials, np.arange(len(trials)))
            warn_if_mostly_unusable(trials)
            return new_answers(decoder, trials, None, align_anyway=True, abstains=False)

    def _target_arguments(self, y: np.ndarray) -> dict[str, Any]:
        """Check `y`, and return the arguments of `Trials.from_arrays` that say what it holds."""
        raise NotImplementedError

    def _fitted_on(self, y: np.ndarray) -> None:
        """Set the attributes that depend on `y`."""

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

    def _trials(self, X: Any, y: np.ndarray, groups: ArrayLike | None) -> Trials:
        given, target = finished_trials(X), self._target_arguments(y)
        channels = given.channels
        if channels is None and self.channels is not None:
            channels = list(normalise_all(convert(list[str], self.channels, "channels"), "channels"))
        trials = Trials.from_arrays(
            given.with_channels(given.channels) if given.channels else given.x,
            y,
            sfreq=given.sfreq or convert(PositiveFloat | None, self.sfreq, "sfreq"),
            channels=channels,
            subject="1" if groups is None else groups,
            **target,
        )
        return replace(trials, recipe={"window": given.window}) if given.window else trials

    def _fold(self, plan: Plan, trials: Trials, seed: int) -> Fold:
        share = convert(Annotated[float, Field(ge=0, lt=1)], self.validation, "validation")
        index = TrialIndex(trials.table)
        held = hold_out_subjects(index, index.all, share if chooses_epoch(plan.method) else 0, seed, "fit")
        return Fold(name="fit", train=np.setdiff1d(index.all, held), validation=held, test=index.all[:0])

    def _check_unit(self, trials: Trials) -> None:
        try:
            check_scale(self.decoder_, trials)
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

    def _check_groups(self, trials: Trials, given: bool) -> None:
        """Check that `groups` reached both `fit` and `predict`. scikit-learn drops it unless told not to."""
        mixed = False
        if self._most_trials is None and trials.table["subject"].nunique() > 1:
            text = "`fit` got no groups, so it took all its trials for one subject's, and X has several."
        elif self._most_trials and not given and len(trials) > SEVERAL * self._most_trials:
            text = (
                f"X has {len(trials)} trials and no groups, so they are aligned as one subject's. No subject "
                f"in `fit` had more than {self._most_trials}."
            )
            parts = np.array_split(np.arange(len(trials)), math.ceil(len(trials) / self._most_trials))
            likely = len(trials) >= TWO * self._most_trials
            mixed = differ_as_people(self.decoder_, trials, parts, likely=likely)
        else:
            return
        fix = (
            "Pass groups to both. In cross-validation, use sklearn.set_config(enable_metadata_routing=True), "
            "set_fit_request(groups=True), params={'groups': groups} and the default scoring."
        )
        if mixed:
            raise UserError(f"{text} They differ as several people do, so the score would be too low. {fix}")
        warn(Notice("groups_missing", text, fix))


def _check_microvolts(decoder: Decoder, trials: Trials) -> None:
    """Refuse volts that reach a network as they are, since it learns little from numbers so small."""
    x = signals(trials, np.arange(min(len(trials), 64)))
    networks = [model for model, _ in decoder.models if not isinstance(model, FittedModel)]
    if networks and x.ndim == 3 and float(x.std()) < 1e-3 and not ignores_scale(decoder, x, 1e-6):
        raise UserError("X looks like volts, on which a network learns little. Multiply it by 1e6.")

"""Any method as a scikit-learn classifier."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.multiclass import check_classification_targets

from eegdg.core.errors import UserError
from eegdg.estimator import EEGDGEstimator


class EEGDGClassifier(ClassifierMixin, EEGDGEstimator):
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
        return self._answers(X, groups)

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
        probabilities = self.predict_proba(X, groups)
        [classes] = self.decoder_.targets.values()
        predicted = pd.Series(classes.columns(probabilities)["prediction"])
        return self.classes_[classes.read_labels(predicted)]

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

    def _target_arguments(self, y: np.ndarray) -> dict[str, Any]:
        check_classification_targets(y)
        classes = np.unique(y)
        if len(classes) < 2:
            raise UserError(f"y has {len(classes)} class, and a classifier needs two or more.")
        return {"classes": list(classes.astype(str))}

    def _fitted_on(self, y: np.ndarray) -> None:
        self.classes_ = np.unique(y)

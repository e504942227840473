"""Any method as a scikit-learn regressor."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from eegdg.core.errors import UserError
from eegdg.estimator import EEGDGEstimator


class EEGDGRegressor(RegressorMixin, EEGDGEstimator):
    """Any method as a scikit-learn regressor, on trials that are already filtered and cut.

    It predicts a number, such as an age or a workload. `groups` gives each trial's subject, as for
    `EEGDGClassifier`. A plugin that needs classes is refused by name.

    Parameters
    ----------
    config : str, path or dict, or a list of them
        A shipped name such as `methods/erm`, a file or a mapping. Its `data` and `protocol` are not used.
        With no method it is that of `tasks/regression`.
    overrides, max_epochs, sfreq, channels, validation, random_state
        As for `EEGDGClassifier`.

    Attributes
    ----------
    n_features_in_ : int
        The number of channels, or of features.
    method_ : str
        The name of the method that was trained.
    decoder_ : Decoder
        What was trained. It can be saved, streamed and exported.

    Examples
    --------
    >>> import numpy as np, eegdg
    >>> random = np.random.default_rng(0)
    >>> X, age = random.normal(0, 10, (80, 3, 200)), random.uniform(20, 80, 80)  # microvolts, and years
    >>> X[:, 0] *= np.exp(-age / 50)[:, None]
    >>> regressor = eegdg.EEGDGRegressor(sfreq=100).fit(X[:60], age[:60])
    >>> regressor.predict(X[60:]).shape, regressor.score(X[60:], age[60:]) > 0.9
    ((20,), True)
    """

    def predict(self, X: Any, groups: ArrayLike | None = None) -> np.ndarray:
        """Give each trial's value, in the unit of `y`.

        Parameters
        ----------
        X, groups
            As in `fit`. Epochs must have its rate and times, and at least its channels.

        Returns
        -------
        ndarray, shape (trial,)
        """
        return self._answers(X, groups)[:, 0]

    def score(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, groups: ArrayLike | None = None
    ) -> float:
        """Give R², the share of variance that is explained. Metadata routing passes `groups` to it.

        Parameters
        ----------
        X, y, groups
            As in `fit`.
        sample_weight : array, shape (trial,), optional
            The weight of each trial.

        Returns
        -------
        float
            At most 1. Always predicting the mean of `y` scores 0.
        """
        return float(r2_score(y, self.predict(X, groups), sample_weight=sample_weight))

    def _target_arguments(self, y: np.ndarray) -> dict[str, Any]:
        try:
            values = y.astype(np.float64)
        except (TypeError, ValueError):
            raise UserError("y must hold numbers. To predict classes, use EEGDGClassifier.") from None
        if not np.isfinite(values).all():
            raise UserError("y holds NaN or infinity. Leave out the trials that have no value.")
        return {"target": "value"}

"""The plain pyRiemann and scikit-learn pipelines that public.yaml sets beside eegdg's defaults."""

import numpy as np
from pyriemann.estimation import BlockCovariances, Covariances, ERPCovariances, XdawnCovariances
from pyriemann.spatialfilters import CSP
from pyriemann.tangentspace import TangentSpace
from scipy.signal import butter, sosfiltfilt
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from sklearn.cross_decomposition import CCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from torch import Tensor

import eegdg


def frequencies(classes: list) -> list[float]:
    """Return the stimulus frequencies that the classes are named after. Rest has none, and comes last."""
    return [float(name) for name in classes if name != "rest"]


class Unfitted(TransformerMixin, BaseEstimator):
    def fit(self, x: np.ndarray, y: np.ndarray) -> "Unfitted":
        return self


class Clip(Unfitted):
    """At 100 microvolts. Without it, a few saturated trials bring these pipelines down to chance."""

    def transform(self, x: np.ndarray) -> np.ndarray:
        return x.clip(-100, 100)


class Decimate(Unfitted):
    def transform(self, x: np.ndarray) -> np.ndarray:
        return x[..., ::4].reshape(len(x), -1)


class LogVariance(Unfitted):
    def transform(self, x: np.ndarray) -> np.ndarray:
        return np.log(x.var(-1))


class AroundStimuli(Unfitted):
    """The channels once for each stimulus, filtered to 1 Hz either side of it."""

    def __init__(self, hertz: list[float], rate: float) -> None:
        self.hertz, self.rate = hertz, rate

    def transform(self, x: np.ndarray) -> np.ndarray:
        filters = [butter(4, [hz - 1, hz + 1], "bandpass", fs=self.rate, output="sos") for hz in self.hertz]
        return np.concatenate([sosfiltfilt(sections, x) for sections in filters], 1)


class PlainCCA(ClassifierMixin, BaseEstimator):
    """scikit-learn's CCA with three harmonics. `hertz` are those of the first classes; it never says rest."""

    def __init__(self, hertz: list[float], rate: float) -> None:
        self.hertz, self.rate = hertz, rate

    def fit(self, x: np.ndarray, y: np.ndarray) -> "PlainCCA":
        self.classes_ = np.unique(y)
        return self

    def predict(self, x: np.ndarray) -> np.ndarray:
        turns = 2 * np.pi * np.outer(np.arange(x.shape[-1]) / self.rate, [1, 2, 3])
        waves = [np.hstack([np.sin(hz * turns), np.cos(hz * turns)]) for hz in self.hertz]
        pairs = ([CCA(1).fit_transform(trial.T, wave) for wave in waves] for trial in x)
        return np.array([np.argmax([np.corrcoef(a.T, b.T)[0, 1] for a, b in each]) for each in pairs])


class CentreFeatures(eegdg.Aligner):
    """Subtract each person's mean feature vector."""

    one_matrix = False

    def __init__(self) -> None:
        super().__init__(per="subject")
        self.needs = eegdg.Needs(access="transductive")

    def estimate(self, x: Tensor) -> Tensor:
        return x.mean(0)

    def align(self, x: Tensor, reference: Tensor) -> Tensor:
        return x - reference


class ScaleSignal(eegdg.Aligner):
    """Divide each person's signal by its standard deviation, which takes out the amplifier's gain."""

    one_matrix = False

    def __init__(self) -> None:
        super().__init__(per="subject")

    def estimate(self, x: Tensor) -> Tensor:
        return x.std()[None]

    def align(self, x: Tensor, reference: Tensor) -> Tensor:
        return x / reference


def _logistic() -> LogisticRegression:
    return LogisticRegression(class_weight="balanced", max_iter=1000)


def xdawn_tangent() -> Pipeline:
    return make_pipeline(Clip(), XdawnCovariances(estimator="oas"), TangentSpace(), _logistic())


def erp_tangent() -> Pipeline:
    return make_pipeline(Clip(), ERPCovariances(estimator="oas"), TangentSpace(), _logistic())


def lda() -> Pipeline:
    return make_pipeline(Clip(), Decimate(), LinearDiscriminantAnalysis("lsqr", "auto", priors=[0.5, 0.5]))


def cca(classes: list, rate: float) -> PlainCCA:
    return PlainCCA(frequencies(classes), rate)


def filter_bank_tangent(classes: list, rate: float, channels: int) -> Pipeline:
    covariances = BlockCovariances(channels, estimator="oas")
    return make_pipeline(AroundStimuli(frequencies(classes), rate), covariances, TangentSpace(), _logistic())


def csp_lda() -> Pipeline:
    return make_pipeline(Covariances("oas"), CSP(nfilter=6), LinearDiscriminantAnalysis())


def log_variance_lda() -> Pipeline:
    return make_pipeline(LogVariance(), LinearDiscriminantAnalysis())


def tangent() -> Pipeline:
    return make_pipeline(Covariances("oas"), TangentSpace(), _logistic())


def ridge() -> Pipeline:
    return make_pipeline(StandardScaler(), Ridge())


def logistic(balanced: bool = True) -> Pipeline:
    return make_pipeline(StandardScaler(), _logistic() if balanced else LogisticRegression(max_iter=1000))

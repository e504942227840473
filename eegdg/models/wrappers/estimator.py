"""A scikit-learn classifier or pipeline as a model."""

import io
import json
from typing import Any

import numpy as np
import torch
from scipy.special import log_softmax
from sklearn.base import BaseEstimator, clone
from torch import Tensor

from eegdg.core.batch import View
from eegdg.core.errors import UserError
from eegdg.core.model import FittedModel
from eegdg.models.wrappers.estimator_state import Codec, Unstorable

#: The log probability that stands for zero.
IMPOSSIBLE = -100.0


class Estimator(FittedModel):
    """Fits one copy of `template` per target. Features and logits are both its log probabilities.

    Without `predict_proba` they are the softmax of `decision_function`, and without that the answer is sure.
    """

    layout: Tensor
    arrays: Tensor

    def __init__(self, template: BaseEstimator, class_counts: tuple[int, ...], name: str) -> None:
        super().__init__()
        self.template, self.class_counts, self.name = template, class_counts, name
        self.fitted: list[Any] = []
        self.register_buffer("layout", torch.empty(0, dtype=torch.uint8))
        self.register_buffer("arrays", torch.empty(0, dtype=torch.uint8))

    def fit(self, train: View, validation: View | None) -> None:
        assert train.y is not None
        x, labels = _array(train.x), train.y.reshape(len(train), -1).T.cpu().numpy()
        try:
            self.fitted = [_seeded(clone(self.template)).fit(x, y) for y in labels]
        except ValueError as error:
            hint = (
                " For a classifier that takes vectors, begin a pipeline with mne.decoding.Vectorizer, "
                "or add a preprocessor such as band_power."
            )
            raise UserError(
                f"The model '{self.name}' cannot be fitted on trials of shape {x.shape[1:]}: {error}"
                f"{hint if x.ndim == 3 else ''}"
            ) from error
        try:
            self._store(train.x[:16])
        except Unstorable as error:
            raise UserError(
                f"The model '{self.name}' cannot be saved without pickle: {error}. Use estimators that keep "
                "what they learn in numbers and arrays, or subclass eegdg.FittedModel."
            ) from None

    def encode(self, x: Tensor) -> Tensor:
        parts = [
            _log_probabilities(*pair, _array(x)) for pair in zip(self.fitted, self.class_counts, strict=True)
        ]
        return torch.tensor(np.concatenate(parts, 1), dtype=x.dtype, device=x.device)

    def head(self, features: Tensor) -> Tensor:
        return features

    def _store(self, probe: Tensor) -> None:
        """Fill the buffers, and from here on answer from what they hold, as a loaded decoder will."""
        codec, packed = Codec(self.template), io.BytesIO()
        layout = [codec.write(one, type(one).__name__) for one in self.fitted]
        np.savez(packed, *codec.arrays)
        self.layout, self.arrays = (
            torch.frombuffer(bytearray(data), dtype=torch.uint8)
            for data in (json.dumps(layout).encode(), packed.getvalue())
        )
        before = self.encode(probe)
        self._rebuild()
        if not torch.allclose(self.encode(probe), before, atol=1e-5, equal_nan=True):
            raise Unstorable("its stored copy gives other answers")

    def _rebuild(self) -> None:
        with np.load(io.BytesIO(self.arrays.cpu().numpy().tobytes()), allow_pickle=False) as packed:
            codec = Codec(self.template, [packed[f"arr_{i}"] for i in range(len(packed))])
        self.fitted = [codec.read(node) for node in json.loads(self.layout.cpu().numpy().tobytes())]

    def _load_from_state_dict(self, *args: Any, **kwargs: Any) -> None:
        super()._load_from_state_dict(*args, **kwargs)
        try:
            if len(self.layout):
                self._rebuild()
        except Exception as error:
            raise UserError(
                f"The saved model '{self.name}' cannot be read: {error}. "
                "Load it with the library versions that saved it, or fit it again."
            ) from error


def _array(x: Tensor) -> np.ndarray:
    return x.detach().cpu().numpy().astype(np.float64)


def _seeded(estimator: Any) -> Any:
    """Random states that were left open follow the run's seed."""
    unset = [k for k, v in estimator.get_params().items() if k.endswith("random_state") and v is None]
    return estimator.set_params(**{key: int(torch.randint(2**31 - 1, ())) for key in unset})


def _log_probabilities(estimator: Any, n_classes: int, x: np.ndarray) -> np.ndarray:
    logits = np.full((len(x), n_classes), IMPOSSIBLE)
    if hasattr(estimator, "predict_proba"):
        logits[:, estimator.classes_] = np.log(estimator.predict_proba(x).clip(np.exp(IMPOSSIBLE)))
    elif hasattr(estimator, "decision_function"):
        scores = estimator.decision_function(x)
        scores = np.stack([np.zeros_like(scores), scores], 1) if scores.ndim == 1 else scores
        logits[:, estimator.classes_] = log_softmax(scores, 1).clip(IMPOSSIBLE)
    else:
        logits[np.arange(len(x)), estimator.predict(x)] = 0
    return logits

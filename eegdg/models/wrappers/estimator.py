"""A scikit-learn classifier, regressor or pipeline as a model."""

import io
import json
from typing import Any

import numpy as np
import torch
from scipy.special import log_softmax
from sklearn.base import BaseEstimator, clone, is_classifier, is_regressor
from torch import Tensor

from eegdg.core.batch import View
from eegdg.core.errors import UserError
from eegdg.core.model import FittedModel
from eegdg.core.needs import Needs
from eegdg.models.wrappers.estimator_state import Codec, Unstorable

#: The log probability that stands for zero.
IMPOSSIBLE = -100.0


class Estimator(FittedModel):
    """Fits one copy of `template` for each target. Its outputs are both the features and the logits.

    A classifier's outputs are its log probabilities. Without `predict_proba` they come from the softmax of
    `decision_function`, and without that the answer is sure. A regressor has one output, its prediction.
    """

    layout: Tensor
    arrays: Tensor

    def __init__(self, template: BaseEstimator, class_counts: tuple[int, ...], name: str) -> None:
        super().__init__()
        self.for_value = tuple(class_counts) == (1,)
        _check_kind(template, name, self.for_value)
        self.template, self.class_counts, self.name = template, class_counts, name
        self.needs = Needs(classes=not self.for_value)
        self.fitted: list[Any] = []
        self.register_buffer("layout", torch.empty(0, dtype=torch.uint8))
        self.register_buffer("arrays", torch.empty(0, dtype=torch.uint8))
        self.register_load_state_dict_post_hook(_rebuild_after_loading)

    def fit(self, train: View, validation: View | None) -> None:
        assert train.y is not None
        x = _array(train.x)
        labels = train.y.reshape(len(train), -1).T.cpu()  # (target, trial)
        if self.for_value:
            labels = labels.double()
        try:
            self.fitted = [_seeded(clone(self.template)).fit(x, y) for y in labels.numpy()]
        except ValueError as error:
            message = f"The model '{self.name}' cannot be fitted on trials of shape {x.shape[1:]}: {error}"
            if x.ndim == 3:
                message += (
                    " For an estimator that takes vectors, begin a pipeline with mne.decoding.Vectorizer, "
                    "or add a preprocessor such as band_power."
                )
            raise UserError(message) from error
        try:
            self._store(train.x[:16])
        except Unstorable as error:
            raise UserError(
                f"The model '{self.name}' cannot be saved without pickle: {error}. Use estimators that keep "
                "what they learn in numbers and arrays, or subclass eegdg.FittedModel."
            ) from None

    def encode(self, x: Tensor) -> Tensor:
        parts = []
        for estimator, width in zip(self.fitted, self.class_counts, strict=True):
            if self.for_value:
                parts.append(np.reshape(estimator.predict(_array(x)), (len(x), 1)))
            else:
                parts.append(_log_probabilities(estimator, width, _array(x)))
        return torch.tensor(np.concatenate(parts, 1), dtype=x.dtype, device=x.device)

    def head(self, features: Tensor) -> Tensor:
        return features

    def _store(self, probe: Tensor) -> None:
        """Fill the buffers, and from here on answer from what they hold, as a loaded decoder will."""
        codec, packed = Codec(self.template), io.BytesIO()
        layout = [codec.write(one, type(one).__name__) for one in self.fitted]
        np.savez(packed, *codec.arrays)
        self.layout = _as_tensor(json.dumps(layout).encode())
        self.arrays = _as_tensor(packed.getvalue())
        before = self.encode(probe)
        self._rebuild()
        if not torch.allclose(self.encode(probe), before, atol=1e-5, equal_nan=True):
            raise Unstorable("its stored copy gives other answers")

    def _rebuild(self) -> None:
        """Make the fitted estimators from the buffers."""
        with np.load(io.BytesIO(self.arrays.cpu().numpy().tobytes()), allow_pickle=False) as packed:
            codec = Codec(self.template, [packed[f"arr_{i}"] for i in range(len(packed))])
        self.fitted = [codec.read(node) for node in json.loads(self.layout.cpu().numpy().tobytes())]


def _rebuild_after_loading(model: Estimator, unmatched_keys: Any) -> None:
    try:
        if len(model.layout):
            model._rebuild()
    except Exception as error:
        raise UserError(
            f"The saved model '{model.name}' cannot be read: {error}. "
            "Load it with the library versions that saved it, or fit it again."
        ) from error


def _check_kind(template: Any, name: str, for_value: bool) -> None:
    """Refuse a classifier for a value, and a regressor for classes. Of a pipeline, the last step counts."""
    if not isinstance(template, BaseEstimator):
        return  # it does not say which it is
    if for_value and (is_classifier(template) or hasattr(template, "predict_proba")):
        raise UserError(
            f"The model '{name}' is a classifier, and the target is a number. "
            "Set model.name to a regressor, such as sklearn.linear_model:Ridge."
        )
    if not for_value and is_regressor(template):
        raise UserError(
            f"The model '{name}' is a regressor, and the target is classes. Set model.name to a classifier, "
            "such as sklearn.linear_model:LogisticRegression, or name a number with data.target."
        )


def _as_tensor(data: bytes) -> Tensor:
    return torch.frombuffer(bytearray(data), dtype=torch.uint8)


def _array(x: Tensor) -> np.ndarray:
    return x.detach().cpu().numpy().astype(np.float64)


def _seeded(estimator: Any) -> Any:
    """Make the random states that were left open follow the run's seed."""
    seeds = {}
    for name, value in estimator.get_params().items():
        if name.endswith("random_state") and value is None:
            seeds[name] = int(torch.randint(2**31 - 1, ()))
    return estimator.set_params(**seeds)


def _log_probabilities(estimator: Any, n_classes: int, x: np.ndarray) -> np.ndarray:
    logits = np.full((len(x), n_classes), IMPOSSIBLE)
    if hasattr(estimator, "predict_proba"):
        logits[:, estimator.classes_] = np.log(estimator.predict_proba(x).clip(np.exp(IMPOSSIBLE)))
    elif hasattr(estimator, "decision_function"):
        scores = estimator.decision_function(x)
        if scores.ndim == 1:  # of two classes, the second's against the first
            scores = np.stack([np.zeros_like(scores), scores], 1)
        logits[:, estimator.classes_] = log_softmax(scores, 1).clip(IMPOSSIBLE)
    else:
        logits[np.arange(len(x)), estimator.predict(x)] = 0
    return logits

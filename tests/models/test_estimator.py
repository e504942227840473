import copy
import json
import sys

import numpy as np
import pytest
import torch
from mne.decoding import CSP, Vectorizer
from pyriemann.classification import MDM, FgMDM
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from safetensors.torch import load, save
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.cross_decomposition import PLSRegression
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor, VotingClassifier
from sklearn.feature_selection import SelectKBest, f_classif
from sklearn.linear_model import LogisticRegression, Ridge, RidgeClassifier, RidgeCV
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC, SVR

import eegdg
from eegdg.runtime.state import restore, snapshot


class Loudest(ClassifierMixin, BaseEstimator):
    def fit(self, x, y):
        self.classes_ = np.unique(y)
        self.channels_ = {int(np.argmax(x[y == k].var((0, 2)))): k for k in self.classes_}
        return self

    def predict(self, x):
        return np.array([self.channels_[channel] for channel in x.var(2).argmax(1)])


def tangent(*steps):
    return make_pipeline(Covariances("oas"), TangentSpace(), *steps)


PIPELINES = {
    "logistic": tangent(StandardScaler(), SelectKBest(f_classif, k=4), LogisticRegression()),
    "mdm": make_pipeline(Covariances(), MDM()),
    "fgmdm": make_pipeline(Covariances(), FgMDM()),
    "csp": make_pipeline(CSP(3), LinearDiscriminantAnalysis()),
    "forest": tangent(RandomForestClassifier(5, random_state=0)),
    "vote": tangent(VotingClassifier([("a", GaussianNB()), ("b", LogisticRegression())], voting="soft")),
    "function": make_pipeline(FunctionTransformer(lambda x: np.log(x.var(2))), GaussianNB()),
    "svm": tangent(SVC()),
    "ridge": tangent(RidgeClassifier()),
    "own": Loudest(),
}


def trials(seed, classes=3):
    y = torch.arange(30) % classes
    x = torch.randn(30, 3, 60, generator=torch.Generator().manual_seed(seed))
    x[torch.arange(30), y] *= 2
    return eegdg.View(x, y)


@pytest.fixture
def create(monkeypatch):
    def build(estimator, n_classes=3, **from_data):
        monkeypatch.setitem(sys.modules, "my_pipelines", type(sys)("my_pipelines"))
        sys.modules["my_pipelines"].make = lambda: clone(estimator)
        return eegdg.create("models", "my_pipelines:make", n_classes=n_classes, **from_data)

    return build


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("name", PIPELINES)
def test_a_saved_estimator_answers_as_scikit_learn_does(create, name, classes):
    train, test, model = trials(0, classes), trials(1, classes), create(PIPELINES[name])
    model.fit(train, None)
    loaded = create(PIPELINES[name])
    restore(loaded, load(save(snapshot(model))))
    ours = copy.deepcopy(loaded)(test.x).logits.softmax(1)
    theirs, x = clone(PIPELINES[name]).fit(train.x.double().numpy(), train.y.numpy()), test.x.double().numpy()
    np.testing.assert_array_equal(ours.argmax(1), theirs.predict(x))
    if hasattr(theirs, "predict_proba"):
        np.testing.assert_allclose(ours[:, :classes], theirs.predict_proba(x), atol=1e-6)


@pytest.mark.parametrize(
    "regressor",
    [Ridge(), RidgeCV(), SVR(), PLSRegression(), RandomForestRegressor(5, random_state=0)],
    ids=str,
)
def test_a_saved_regressor_predicts_a_value_as_scikit_learn_does(create, regressor):
    pipeline, x, test = tangent(StandardScaler(), regressor), trials(0).x, trials(1).x
    value = x[:, 0].std(1).log()
    model, loaded = create(pipeline, n_classes=1), create(pipeline, n_classes=1)
    model.fit(eegdg.View(x, value), None)
    restore(loaded, load(save(snapshot(model))))
    theirs = clone(pipeline).fit(x.double().numpy(), value.double().numpy()).predict(test.double().numpy())
    np.testing.assert_allclose(loaded(test).logits, theirs[:, None], atol=1e-6)


@pytest.mark.parametrize(
    ("estimator", "n_classes", "message"),
    [
        (tangent(LogisticRegression()), 1, "is a classifier, and the target is a number"),
        (RidgeClassifier(), 1, "is a classifier, and the target is a number"),
        (tangent(Ridge()), 2, "is a regressor, and the target is classes"),
    ],
)
def test_an_estimator_of_the_other_kind_is_refused_by_name(create, estimator, n_classes, message):
    with pytest.raises(eegdg.UserError, match=f"'my_pipelines:make' {message}"):
        create(estimator, n_classes)


def test_a_class_is_named_with_its_options_and_fitted_per_target():
    model = eegdg.create("models", "sklearn.linear_model:LogisticRegression", class_counts=(3, 2), C=9.0)
    view = trials(0)
    view = view.replace(x=view.x.var(2), y=torch.stack([view.y, view.y % 2], 1))
    model.fit(view, None)
    assert [one.C for one in model.fitted] == [9.0, 9.0]
    answers = [part.argmax(1) for part in model(view.x).logits.split([3, 2], 1)]
    assert torch.equal(torch.stack(answers, 1), view.y)


def test_open_random_states_follow_the_seed(create):
    def fitted(seed):
        torch.manual_seed(seed)
        model = create(make_pipeline(Vectorizer(), RandomForestClassifier(3)))
        model.fit(trials(0), None)
        return model(trials(1).x).logits

    assert torch.equal(fitted(0), fitted(0))
    assert not torch.equal(fitted(0), fitted(1))


@pytest.mark.parametrize(
    "estimator, message",
    [
        (tangent(KNeighborsClassifier(algorithm="kd_tree")), r"without pickle: Pipeline\.steps.*_tree is a"),
        (LogisticRegression(), r"shape \(3, 60\).*Vectorizer"),
        (StandardScaler(), "or a scikit-learn classifier"),
    ],
)
def test_what_cannot_be_fitted_or_stored_is_refused(create, estimator, message):
    with pytest.raises(eegdg.UserError, match=message):
        create(estimator).fit(trials(0), None)


@pytest.mark.parametrize(
    "node",
    [
        ["estimator", "this.Zen", ["dict", []]],
        ["estimator", "pathlib.Path", ["dict", []]],
        ["estimator", f"{Loudest.__module__}.Loudest", ["dict", []]],
        ["function", "print"],
        ["pickle", "..."],
    ],
)
def test_a_file_cannot_name_other_code(create, node):
    model = create(PIPELINES["mdm"])
    model.fit(trials(0), None)
    state = snapshot(model) | {"layout": torch.tensor(list(json.dumps([node]).encode()), dtype=torch.uint8)}
    with pytest.raises(eegdg.UserError, match="cannot be read"):
        restore(create(PIPELINES["mdm"]), state)
    assert "this" not in sys.modules

import pickle

import numpy as np
import pytest
from sklearn.base import is_regressor
from sklearn.metrics import r2_score

from eegdg import EEGDGClassifier, EEGDGRegressor, UserError

RANDOM = np.random.default_rng(0)
GROUPS = np.arange(160) // 8
AGE = RANDOM.uniform(20, 80, 20)[GROUPS]
X = RANDOM.normal(0, 10, (160, 3, 100))
X[:, 0] *= np.exp(-AGE / 50)[:, None]


def test_it_predicts_the_value_of_new_people_in_its_own_unit():
    regressor = EEGDGRegressor(sfreq=100).fit(X[:120], AGE[:120], GROUPS[:120])
    found = regressor.predict(X[120:], GROUPS[120:])
    guessing = np.abs(AGE[:120].mean() - AGE[120:]).mean()
    by_person = (found - AGE[120:]).reshape(5, 8).mean(axis=1)
    assert is_regressor(regressor) and np.abs(by_person).mean() < guessing / 2
    assert regressor.score(X[120:], AGE[120:], groups=GROUPS[120:]) == r2_score(AGE[120:], found)
    assert np.array_equal(pickle.loads(pickle.dumps(regressor)).predict(X[120:]), found)
    shifted = EEGDGRegressor(sfreq=100).fit(X[:120], 1000 - 12 * AGE[:120], GROUPS[:120])
    np.testing.assert_allclose(shifted.predict(X[120:]), 1000 - 12 * found, atol=0.05)


def test_a_network_is_not_aligned_on_people_who_each_have_one_value():
    regressor = EEGDGRegressor("methods/erm", max_epochs=1).fit(X, AGE, GROUPS)
    assert regressor.predict(X[:1]).shape == (1,)  # an aligner would refuse a single trial


@pytest.mark.parametrize(
    ("config", "y", "words"),
    [
        ((), ["young", "old"] * 80, "use EEGDGClassifier"),
        ((), np.where(GROUPS == 0, np.nan, AGE), "NaN"),
        ("methods/recombine", AGE, "recombine"),
    ],
)
def test_what_is_no_regression_is_refused(config, y, words):
    with pytest.raises(UserError, match=words):
        EEGDGRegressor(config).fit(X, y, GROUPS)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("estimator", [EEGDGRegressor(), EEGDGClassifier(max_epochs=2)], ids=type)
def test_it_passes_scikit_learns_checks(estimator):
    # With scikit-learn 1.6 this import fails beside array-api-compat, which would stop the quick tests too.
    from sklearn.utils.estimator_checks import check_estimator

    results = check_estimator(estimator, on_fail=None)
    assert len(results) > 40
    assert {each["check_name"]: each["exception"] for each in results if each["status"] == "failed"} == {}

"""The ERP models against pyRiemann and scikit-learn."""

import numpy as np
import pytest
import torch
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from task_trials import erps, fitted, logits

import eegdg


def odds(model, x):
    return logits(model, x) @ [-1, 1]


def test_xdawn_is_pyriemanns_pipeline():
    x, y, who = erps(channels=8)
    x -= x.mean(-1, keepdims=True)  # pyRiemann centres the trials together, and we each on its own
    ours = fitted("xdawn", x, y, who, 100, filters=2, shrinkage=1e-12, penalty=2)
    head = LogisticRegression(C=0.5, class_weight="balanced", tol=1e-8)
    theirs = make_pipeline(XdawnCovariances(2), TangentSpace(), head).fit(x, y)
    np.testing.assert_allclose(odds(ours, x), theirs.decision_function(x), atol=0.02)


@pytest.mark.parametrize("channels", [2, 12], ids=["more trials", "more features"])
def test_shrinkage_lda_is_scikit_learns_up_to_its_scale(channels):
    x, y, who = erps(channels)
    bins = x.reshape(len(x), channels, 25, 4).mean(-1).reshape(len(x), -1)
    theirs = LinearDiscriminantAnalysis("lsqr", shrinkage=0.3).fit(bins, y)
    expected = theirs.decision_function(bins) - np.log(1 / 3)  # equal priors
    found = odds(fitted("shrinkage_lda", x, y, who, 100, shrinkage=0.3), x)
    np.testing.assert_allclose(found / found.std(), expected / expected.std(), atol=1e-4)


def test_erp_is_the_mean_of_its_two_models():
    data = erps()
    both, *each = (logits(fitted(name, *data, 100), data[0]) for name in ("erp", "xdawn", "shrinkage_lda"))
    np.testing.assert_allclose(both, np.mean(each, 0), atol=1e-5)


def test_channels_that_add_no_rank_change_nothing_for_xdawn():
    x, y, who = erps()
    more = np.concatenate([x, -x.sum(1, keepdims=True), 0 * x[:, :1]], 1)  # an average reference, and flat
    model = fitted("xdawn", more, y, who, 100)
    np.testing.assert_allclose(odds(model, more), odds(fitted("xdawn", x, y, who, 100), x), atol=0.01)
    assert np.isfinite(logits(model, 0 * more[:1])).all()


def test_damping_follows_its_formula_and_saves_a_fit_from_one_saturated_trial():
    damp = eegdg.create("preprocessors", "damp_artefacts")
    sizes = torch.tensor([0, 1.0, 2, 6]).view(4, 1, 1).expand(4, 2, 5)
    damp.fit(sizes, None)
    assert damp(sizes)[:, 0, 0].tolist() == pytest.approx([0, 0.8, 1, 0.6])

    x, y, who = erps()
    x[0] *= 1e6
    damp.fit(torch.tensor(x), None)
    x = damp(torch.tensor(x)).numpy()
    model = fitted("erp", x[who < 3], y[who < 3], who[who < 3], 100)
    assert roc_auc_score(y[who == 3], odds(model, x[who == 3])) > 0.9

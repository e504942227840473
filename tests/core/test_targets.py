import pickle

import numpy as np
import pytest
import torch
from scipy.stats import pearsonr
from sklearn import metrics

import eegdg
from eegdg.core.targets.stored import as_target


@pytest.mark.parametrize("seed", range(5))
def test_the_metrics_of_a_value_are_those_of_scikit_learn(seed):
    rng = np.random.default_rng(seed)
    y = rng.normal(-3, 20, 50)
    predicted = y * rng.normal() + rng.normal(0, 10, 50)
    assert eegdg.Value().measure(y, predicted[:, None]) == pytest.approx(
        {
            "mae": metrics.mean_absolute_error(y, predicted),
            "rmse": metrics.root_mean_squared_error(y, predicted),
            "r": pearsonr(y, predicted)[0],
            "r2": metrics.r2_score(y, predicted),
        }
    )


def test_a_value_comes_back_in_its_own_unit():
    y = np.array([-1, 0, 7.5, np.nan])
    value = eegdg.Value("score").fitted(y)
    decoded = value.decode(torch.from_numpy(value.encode(y)))
    np.testing.assert_allclose(decoded, y, atol=1e-5)


def test_a_trial_with_no_value_gives_no_loss_and_no_gradient():
    outputs = torch.tensor([[2.0], [2.0]], requires_grad=True)
    loss = eegdg.Value().loss(outputs, torch.tensor([-1.0, torch.nan]))
    loss.sum().backward()
    assert loss.tolist() == [9, 0] and outputs.grad.tolist() == [[6], [0]]


def test_minus_one_is_a_value_and_not_a_missing_label():
    trials = eegdg.Trials.from_arrays(np.zeros((3, 2)), [-1, 2, np.nan], target="score")
    assert trials.labelled.tolist() == [True, True, False]


@pytest.mark.parametrize("target", [eegdg.Classes(["a", "b"]), eegdg.Value("age", 30, 4)])
def test_a_target_is_stored_and_read_back(target):
    for copy in (as_target(target.to_json()), pickle.loads(pickle.dumps(target))):
        assert copy == target and type(copy) is type(target)

"""Each update against its textbook form, written with loops."""

from copy import deepcopy

import geoopt
import pytest
import torch
from methods.steps import Tiny, close, gradients, objective, ready, risks, view

from eegdg import Batch
from eegdg_methods.updates.andmask import and_mask
from eegdg_methods.updates.mldg import descend


def updated(name, model, main, **options):
    total = objective(model, [(ready("losses", "cross_entropy"), 1)])
    return gradients(ready("updates", name, **options)(Batch(main), total), model)


def test_mldg():
    main, model = view(), Tiny(120)
    expected = [torch.zeros_like(weight) for weight in model.parameters()]
    for i, j in [(0, 1), (1, 2), (2, 0)]:
        copy = deepcopy(model)
        risks(copy, main)[i].backward()
        torch.optim.SGD(copy.parameters(), lr=0.3).step()
        outer = gradients(risks(copy, main)[j], copy)
        for total, weight, second in zip(expected, copy.parameters(), outer, strict=True):
            total += (weight.grad + 0.5 * second) / 3
    close(updated("mldg", model, main, beta=0.5, inner_lr=0.3), expected)


@pytest.mark.parametrize("manifold", [geoopt.Stiefel(), geoopt.SymmetricPositiveDefinite()])
def test_the_inner_step_of_mldg_is_geoopts_on_a_manifold(manifold):
    weight = geoopt.ManifoldParameter(torch.eye(4), manifold=manifold)
    weight.grad = torch.randn(4, 4)
    stepped = descend(weight, weight.grad, 0.1)
    geoopt.optim.RiemannianSGD([weight], lr=0.1).step()
    close(stepped, weight)


def test_andmask():
    main, model = view(), Tiny(120)
    expected = []
    for a, b, c in zip(*(gradients(risk, model) for risk in risks(model, main)), strict=True):
        agreed = (a * b > 0) & (a * c > 0)
        expected.append((a + b + c) / 3 * agreed / (agreed.float().mean() + 1e-10))
    close(updated("andmask", model, main), expected)


@pytest.mark.parametrize(("tau", "expected"), [(1, [6, 0, 0]), (0.5, [3, 1.5, 0]), (0, [2, 1, 1])])
def test_andmask_thresholds(tau, expected):
    slopes = torch.tensor([[1.0, 2, 3], [2, 2, 3], [3, 2, -1], [2, -2, -1]])
    close(and_mask(slopes, tau), expected)

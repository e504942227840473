import numpy as np
import pytest
import torch
from methods.steps import close, context, ready
from pyriemann.geometry.base import invsqrtm
from pyriemann.geometry.covariance import covariances
from pyriemann.geometry.distance import distance_riemann
from pyriemann.geometry.geodesic import geodesic_riemann
from scipy.linalg import polar

import eegdg
from eegdg import Batch, View
from eegdg.geometry import covariance
from eegdg_methods.shared.polar import polar_factor, polar_schedule
from eegdg_methods.transforms.covmix import mixed_factor

TRIALS = 10


def sessions(count=2, channels=5):
    return [10 * torch.randn(channels, channels) @ torch.randn(TRIALS, channels, 90) for _ in range(count)]


def prepared(raw, estimator="plain", alignment="riemannian", **options):
    """CovMix, the batch of all aligned trials, and each trial's reference."""
    aligner = eegdg.create(
        "preprocessors", alignment, **({"estimator": estimator} if alignment == "riemannian" else {})
    )
    references = torch.stack([aligner.estimate(x) for x in raw])
    x = torch.cat([aligner.align(*pair) for pair in zip(raw, references, strict=True)])
    rows = torch.arange(len(x))
    train = View(x, rows % 2, extras={"row": rows, "reference": rows // TRIALS})
    given = context(train, references=references)
    plugin = ready("transforms", "covmix", given, estimator=estimator, **options)
    return plugin, Batch(train), references[rows // TRIALS].numpy()


def plain(x):
    return covariance(x.double()).numpy()


@pytest.mark.parametrize("channels", [3, 64])
@pytest.mark.parametrize(("estimator", "average"), [("plain", False), ("oas", False), ("oas", True)])
def test_covmix_equals_a_pyriemann_loop_on_the_unaligned_trials(estimator, average, channels):
    raw = [x - x.mean(1, keepdim=True) if average else x for x in sessions(2, channels)]
    plugin, batch, references = prepared(raw, estimator)
    rows, alpha = torch.randperm(2 * TRIALS)[:12], torch.rand(12)
    x = torch.cat(raw)[rows].double()
    own = plain(x) if estimator == "plain" else covariances(x.numpy(), "oas")
    mixed = [geodesic_riemann(m, p, float(a)) for m, p, a in zip(references[rows], own, alpha, strict=True)]
    close(plugin.mix(Batch(batch.main[rows]), alpha), invsqrtm(np.stack(mixed)) @ x.numpy(), 1e-3)


def test_alpha_zero_is_plain_alignment():
    plugin, batch, _ = prepared(sessions(), alpha_max=0)
    close(plugin(batch).main.x, batch.main.x, 1e-4)


def test_alpha_one_whitens_each_trial():
    plugin, batch, _ = prepared(sessions())
    close(plain(plugin.mix(batch, torch.ones(20))), np.tile(np.eye(5), (20, 1, 1)), 1e-4)


def positions(x, raw, references):
    """How far each output has moved from its aligned trial towards whiteness, from 0 to 1."""
    whole = distance_riemann(plain(torch.cat(raw)), references)
    return 1 - distance_riemann(plain(x), np.tile(np.eye(5), (len(x), 1, 1))) / whole


def test_the_distance_to_whiteness_falls_in_proportion():
    raw, alpha = sessions(), torch.rand(20)
    plugin, batch, references = prepared(raw)
    close(positions(plugin.mix(batch, alpha), raw, references), alpha, 1e-3)


def test_alpha_is_drawn_per_trial_and_per_visit_up_to_its_maximum():
    raw = sessions()
    plugin, batch, references = prepared(raw, alpha_max=0.7)
    drawn = np.stack([positions(plugin(batch).main.x, raw, references) for _ in range(20)])
    assert -1e-3 < drawn.min() < 0.02 and 0.68 < drawn.max() < 0.701
    assert drawn.std(0).min() > 0.1 and drawn.std(1).min() > 0.1
    assert plugin(batch).main.y is batch.main.y


@pytest.mark.parametrize("alpha", [0.2, 0.5, 0.9])
def test_worked_example(alpha):
    mean, own = np.diag([1.0, 4.0]), np.array([[2.0, 1.0], [1.0, 2.0]])
    values, vectors = torch.linalg.eigh(torch.tensor(invsqrtm(mean) @ own @ invsqrtm(mean))[None])
    factor = mixed_factor(torch.tensor(mean).sqrt(), vectors, values, torch.tensor([alpha]))[0].numpy()
    mixed = factor @ factor.T
    close(distance_riemann(mean, mixed), alpha * 1.30285)
    if alpha == 0.5:
        close(mixed, [[1.39317, 0.48610], [0.48610, 2.65609]])
        close(np.linalg.det(mixed), 12**0.5)


def test_scale_labels_and_other_sessions_do_not_matter():
    (first, second, third), alpha = sessions(3), torch.rand(20)
    plugin, batch, _ = prepared([first, second])
    changed, other, _ = prepared([1e-3 * first, third])
    other = Batch(other.main.replace(y=1 - other.main.y))
    close(changed.mix(other, alpha)[:TRIALS], plugin.mix(batch, alpha)[:TRIALS], 1e-3)


@pytest.mark.parametrize("alignment", ["riemannian", "euclidean"])
def test_singular_recordings_stay_bounded(alignment):
    raw = [x - x.mean(1, keepdim=True) for x in sessions(3)]
    raw[1][:, 2], raw[2][4] = 0, 0
    plugin, batch, _ = prepared(raw, "oas", alignment)
    for alpha in (0.0, 0.5, 1.0):
        assert plugin.mix(batch, torch.full((30,), alpha)).abs().max() < 20


@pytest.mark.parametrize("least", [0.9, 1e-2, 1e-5])
def test_the_polar_factor_equals_scipys_and_is_orthogonal(least):
    left, right = torch.linalg.qr(torch.randn(2, 4, 16, 16)).Q
    singular = torch.logspace(0, np.log10(least), 16)
    matrices = (left * singular) @ right
    found = polar_factor(matrices, polar_schedule(least / float(singular.norm())))
    close(found, np.stack([polar(matrix)[0] for matrix in matrices.double().numpy()]), 1e-5 + 1e-7 / least)
    close(found @ found.mT, torch.eye(16).expand(4, 16, 16))


def test_mixed_precision_changes_nothing():
    (plugin, batch, _), alpha = prepared(sessions()), torch.rand(20)
    with torch.autocast("cpu"):
        lowered = plugin.mix(batch, alpha)
    assert lowered.equal(plugin.mix(batch, alpha))

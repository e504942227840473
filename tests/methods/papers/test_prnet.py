import math

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from methods.steps import Tiny, close, context, gradients, objective, ready, step
from scipy.signal import welch
from sklearn.feature_selection import f_classif
from sklearn.preprocessing import StandardScaler

import eegdg
from eegdg import Batch, NotApplicable, Shape, View
from eegdg_methods.losses.pairwise_rank import HIGHER, LOWER, SIMILAR, rank_labels
from eegdg_methods.preprocessors.band_power import BANDS

AFFECT = {"arousal": ("low", "high"), "valence": ("low", "high")}
DEAP = "Fp1 AF3 F3 F7 FC5 FC1 C3 T7 CP5 CP1 P3 P7 PO3 O1 Oz Pz "
DEAP += "Fp2 AF4 Fz F4 F8 FC6 FC2 Cz C4 T8 CP6 CP2 P4 P8 PO4 O2"
PAIRS = "Fp1-Fp2 AF3-AF4 F3-F4 F7-F8 FC5-FC6 FC1-FC2 C3-C4 T7-T8 CP5-CP6 CP1-CP2 P3-P4 P7-P8 PO3-PO4 O1-O2"


def rated(count=40):
    ratings = 1 + torch.randint(33, (count, 2)) / 4
    return View(torch.randn(count, 10), (ratings > 5).long(), extras={"ratings": ratings})


def ranking(main, targets=AFFECT, **options):
    return ready("losses", "pairwise_rank", context(main, targets=targets), **options)


@pytest.mark.parametrize(("count", "pairs"), [(40, 400), (7, 12), (2, 1)])
def test_the_loss_equals_a_loop_over_the_pairs_of_the_two_halves(count, pairs):
    main, model = rated(count), Tiny(10, n_classes=4)
    term, h, ratings = ranking(main), model.encode(main.x), main.extras["ratings"]
    first, second = torch.cartesian_prod(torch.arange(count // 2), torch.arange(count // 2, count)).T
    assert len(first) == pairs and (first != second).all()
    logits, gaps = term.head(torch.cat([h[first], h[second]], 1)), ratings[first] - ratings[second]
    labels = torch.where(gaps > 0.25, HIGHER, torch.where(gaps < -0.25, LOWER, SIMILAR))
    expected = F.cross_entropy(logits[:, :3], labels[:, 0]) + F.cross_entropy(logits[:, 3:], labels[:, 1])
    loss = term(step(main, model))
    close(loss, expected)
    close(gradients(loss, model), gradients(expected, model))


def test_a_single_trial_has_no_rank_loss():
    assert ranking(rated(1))(step(rated(1), Tiny(10))) == 0


def test_rank_labels_worked_example():
    labels = rank_labels(torch.tensor([7, 5.25]), torch.tensor([5, 7.5]), 0.25)
    assert labels.tolist() == [[HIGHER, LOWER], [SIMILAR, LOWER]]


def test_rank_labels_flip_with_the_pair_and_ignore_an_offset():
    first, second = 1 + torch.randint(800, (2, 200)) / 100
    labels = rank_labels(first, second, 0.25)
    assert rank_labels(second, first, 0.25).T.equal(HIGHER + LOWER - labels)
    assert rank_labels(first + 3.17, second + 3.17, 0.25).equal(labels)


def test_an_empty_head_gives_ln_three_per_target():
    term = ranking(main := rated())
    for weight in term.parameters():
        torch.nn.init.zeros_(weight)
    close(term(step(main, Tiny(10))), 2 * math.log(3))


def test_weight_zero_gives_the_baselines_gradient():
    main, model, task = rated(), Tiny(10, n_classes=4), ready("losses", "cross_entropy")
    baseline = objective(model, [(task, 1)], (2, 2))(Batch(main))
    silenced = objective(model, [(task, 1), (ranking(main), 0)], (2, 2))(Batch(main))
    close(gradients(silenced, model), gradients(baseline, model), 0)


@pytest.mark.parametrize(
    ("targets", "count"), [(AFFECT, 31_498), ({"label": ("negative", "neutral", "positive")}, 30_598)]
)
def test_the_network_has_the_papers_size_and_scores_each_trial_alone(targets, count):
    given = context(rated(), n_features=128, targets=targets)
    given.train.extras["ratings"] = given.train.extras["ratings"][:, : len(targets)]
    model = eegdg.create("models", "mlp", n_channels=100, n_classes=given.shape.n_classes).eval()
    weights = [*model.parameters(), *ready("losses", "pairwise_rank", given).parameters()]
    assert sum(weight.numel() for weight in weights) == count
    x = torch.randn(8, 100)
    close(model(x).logits[:1], model(x[:1]).logits)


def test_classes_stand_in_for_ratings_only_where_they_are_ordered():
    main, model, three = View(torch.randn(9, 10), torch.arange(9) % 3), Tiny(10), {"label": ("a", "b", "c")}
    with pytest.raises(NotApplicable, match="ordered=true"):
        ranking(main, three)
    with_ratings = main.replace(extras={"ratings": main.y[:, None] - 1.0})
    by_class, by_rating = ranking(main, three, ordered=True), ranking(with_ratings, three)
    by_rating.head = by_class.head
    close(by_class(step(main, model)), by_rating(step(with_ratings, model)))


@pytest.mark.parametrize(("sfreq", "times"), [(128, 256), (125, 500), (100, 50), (90, 200)])
def test_band_power_equals_scipy_with_the_papers_pairs(sfreq, times):
    names, x = DEAP.split(), 10 * torch.randn(3, 32, times) + 5
    shape = Shape(size=(32, times), channels=tuple(names), sfreq=sfreq)
    hertz, density = welch(x.double().numpy(), sfreq, nperseg=min(sfreq, times))
    decibels = 10 * np.log10(density)
    power = np.stack([decibels[..., (hertz >= low) & (hertz <= high)].mean(-1) for low, high in BANDS], -1)
    left, right = np.array([[names.index(name) for name in pair.split("-")] for pair in PAIRS.split()]).T
    expected = np.concatenate([power, power[:, left] - power[:, right]], 1).reshape(3, 230)
    close(ready("preprocessors", "band_power", shape)(x), expected, 1e-3)
    close(ready("preprocessors", "band_power", shape, asymmetry=False)(x), expected[:, :160], 1e-3)


def test_band_power_passes_features_survives_silence_and_refuses_an_empty_band():
    features = torch.randn(4, 310)
    assert ready("preprocessors", "band_power", Shape(size=(310,)))(features) is features
    assert (
        ready("preprocessors", "band_power", Shape(size=(2, 99), sfreq=99))(torch.zeros(1, 2, 99))
        .isfinite()
        .all()
    )
    with pytest.raises(NotApplicable, match="30-45 Hz"):
        ready("preprocessors", "band_power", Shape(size=(3, 100), sfreq=50))


def test_fisher_select_keeps_the_features_with_the_best_mean_f_statistic():
    x, y = torch.randn(60, 30), torch.randint(2, (60, 2))
    scores = sum(f_classif(x.double().numpy(), labels.numpy())[0] for labels in y.T)
    x = torch.cat([x, torch.full((60, 1), 0.1)], 1)
    selector = ready("preprocessors", "fisher_select", Shape(size=(31,)), count=8)
    selector.fit(x, y)
    assert selector(x).equal(x[:, np.sort(np.argsort(-scores)[:8])])
    with pytest.raises(NotApplicable, match="band_power"):
        selector.setup(Shape(size=(3, 100)))


def test_standardise_equals_scikit_learn():
    x, new = 3 * torch.randn(2, 50, 4) + 7
    x[:, 1] = 0.3
    scaler = eegdg.create("preprocessors", "standardise")
    scaler.fit(x, None)
    close(scaler(new), StandardScaler().fit(x.double().numpy()).transform(new.numpy()), 1e-4)
    signals = 5 * torch.randn(6, 3, 20) + 2
    scaler.fit(signals, None)
    close(torch.std_mean(scaler(signals), (0, 2), correction=0), [torch.ones(3), torch.zeros(3)])

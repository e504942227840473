import math

import pytest
import torch
import torch.nn.functional as F
from methods.steps import Tiny, close, context, gradients, objective, ready, step, view

import eegdg
from eegdg import Batch, View
from eegdg.geometry import covariance
from eegdg.method.settings.optimizers import AdamW, make_optimizer
from eegdg.models.spd.layers import BiMap, LogEig, ReEig
from eegdg_methods.losses.contrastive import nt_xent
from eegdg_methods.shared.adversary import domain_bce, reverse_gradient
from eegdg_methods.transforms.signal_mixture import mixed_view


def batch(share, size=(5, 24)):
    sides = Batch(view(size=size), target=View(torch.randn(12, *size) + 1))
    return sides.replace(mixed=mixed_view(sides, torch.tensor(share)))


def adversarial_terms(**options):
    given = context()
    return ready("losses", "domain_adversarial", given, **options), ready("losses", "domain_mixup", given)


def bce(term, features, label):
    logits = term.adversary.layers(features)
    return F.binary_cross_entropy_with_logits(logits, torch.full_like(logits, label))


@pytest.mark.parametrize(
    ("options", "factor"), [({}, 1), ({"ramp": True, "strength": 2}, 4 / (1 + math.exp(-1)) - 2)]
)
def test_the_domain_loss_equals_its_formula_with_the_encoders_gradient_reversed(options, factor):
    real, mixtures = adversarial_terms(**options)
    views, model = batch(0.3), Tiny(120)
    now = step(views, model, progress=0.1)
    x_s, x_t = views.main.x, views["target"].x
    h_s, h_t, h_1 = map(model.encode, (x_s, x_t, 0.3 * x_s + 0.7 * x_t))
    expected = (
        bce(real, h_s, 0) + bce(real, h_t, 1) + bce(real, h_1, 0.7) + bce(real, 0.3 * h_s + 0.7 * h_t, 0.7)
    )
    loss = real(now) + mixtures(now)
    assert real.adversary is mixtures.adversary
    close(loss, expected)
    close(gradients(loss, real), gradients(expected, real))
    close(gradients(loss, model), [-factor * slope for slope in gradients(expected, model)])
    mixtures.embedding = False
    close(mixtures(now), bce(real, h_1, 0.7))


@pytest.mark.parametrize(("share", "side", "label"), [(1.0, "main", 0), (0.0, "target", 1)])
def test_a_pure_mixture_is_one_side(share, side, label):
    views, model, term = batch(share), Tiny(120), adversarial_terms()[1]
    assert views["mixed"].x.equal(views[side].x)
    close(term(step(views, model)), 2 * bce(term, model.encode(views[side].x), label))


@pytest.mark.parametrize("share", [0.1, 0.5, 0.8])
def test_an_undecided_classifier_gives_four_ln_two(share):
    real, mixtures = adversarial_terms()
    for weight in real.parameters():
        torch.nn.init.zeros_(weight)
    now = step(batch(share), Tiny(120))
    close(real(now) + mixtures(now), 4 * math.log(2))


def test_mixture_term_worked_example():
    close(domain_bce(torch.full((5, 1, 1), 0.6).logit(), 1 - 0.3), 0.63247)


def test_gradient_reversal():
    x, slope = torch.randn(4, requires_grad=True), torch.randn(4)
    assert reverse_gradient(x).equal(x)
    assert torch.autograd.grad(reverse_gradient(x), x, slope)[0].equal(-slope)


def test_one_share_is_drawn_for_each_batch():
    transform, sides = ready("transforms", "signal_mixture"), batch(0.5)
    views = [transform(sides)["mixed"] for _ in range(400)]
    shares = torch.stack([each.extras["source_share"] for each in views])
    assert shares.eq(shares[:, :1]).all() and views[0].y is None
    close(views[0].x, shares[0, 0] * sides.main.x + (1 - shares[0, 0]) * sides["target"].x)
    close(shares[:, 0].var(), 1 / 20, 0.01)


def test_nt_xent_worked_examples():
    close(nt_xent(torch.ones(5, 3), torch.ones(5, 3), 0.07), math.log(9))
    close(nt_xent(torch.eye(2), torch.eye(2), 1), 0.55144)


def looped_nt_xent(first, second):
    vectors, count = torch.cat([first, second]), len(first)
    total = 0
    for i, vector in enumerate(vectors):
        weights = (F.cosine_similarity(vector[None], vectors).double() / 0.07).exp()
        total -= (weights[(i + count) % (2 * count)] / (weights.sum() - weights[i])).log()
    return total / (2 * count)


@pytest.mark.parametrize("target", [True, False])
def test_the_contrast_is_taken_within_each_side(target):
    term, views, model = ready("losses", "contrastive", target=target).eval(), batch(0.5), Tiny(120)
    expected = sum(
        looped_nt_xent(term.signal_head(model.encode(x)), term.covariance_head(term.encoder(x).logits))
        for x in (views.main.x, views["target"].x)[: 1 + target]
    )
    close(term(step(views, model)), expected, 1e-4)
    assert term.needs.access == ("transductive" if target else "none") and term.needs.float64


def test_target_labels_change_no_loss_and_no_gradient():
    terms = [*adversarial_terms(), ready("losses", "contrastive").eval(), ready("losses", "cross_entropy")]
    total, views = objective(Tiny(120), [(term, 1) for term in terms]), batch(0.4)
    labelled = views.replace(target=views["target"].replace(y=torch.randint(2, (12,))))
    assert total(views) == total(labelled)
    close(list(total.gradients(views).values()), list(total.gradients(labelled).values()), 0)


def test_the_covariance_encoder_stays_on_its_manifolds():
    views = batch(0.5, (22, 24))
    term, model = ready("losses", "contrastive", context(views.main)), Tiny(22 * 24)
    maps = [layer for layer in term.modules() if isinstance(layer, BiMap)]
    before = maps[0].weight.detach().clone()
    optimizer = make_optimizer(AdamW(lr=0.01), term.parameters())
    for _ in range(10):
        optimizer.zero_grad()
        term(step(views, model)).backward()
        optimizer.step()
    assert term.encoder.n_features == 136 and (maps[0].weight - before).abs().max() > 1e-3
    for layer, size in zip(maps, (18, 16), strict=True):
        close(layer.weight.mT @ layer.weight, torch.eye(size))
    assert torch.linalg.eigvalsh(ReEig()(covariance(torch.randn(3, 6, 2).double()))).min() > 0.999e-4
    close(LogEig()(torch.eye(4)[None]), torch.zeros(1, 10))


@pytest.mark.parametrize(
    ("channels", "sizes"), [(3, [3, 3]), (20, [18, 16]), (64, [32, 24]), (128, [64, 48])]
)
def test_the_covariance_encoder_follows_the_channel_count(channels, sizes):
    term = ready("losses", "contrastive", context(view(size=(channels, 24))))
    assert [layer.weight.shape[1] for layer in term.modules() if isinstance(layer, BiMap)] == sizes


def test_a_checkpoint_with_the_first_releases_sizes_loads(monkeypatch):
    given, x = context(view(size=(64, 80))), torch.randn(2, 64, 80)
    term = ready("losses", "contrastive", given)
    monkeypatch.setattr("eegdg_methods.losses.contrastive.spd_sizes", lambda n_channels: (18, 16))
    released = ready("losses", "contrastive", given).eval()
    term.load_state_dict(released.state_dict())
    assert term.eval().encoder(x).logits.equal(released.encoder(x).logits)


@pytest.mark.parametrize(("channels", "count"), [(22, 212_584), (20, 211_432)])
def test_the_signal_encoders_size(channels, count):
    shape = {"n_channels": channels, "n_times": 1000, "n_classes": 2}
    model = eegdg.create("models", "shallow", filters=24, embedding=136, **shape)
    assert sum(weight.numel() for weight in model.parameters()) - (136 * 2 + 2) == count

"""Each baseline objective against its textbook form, written with loops."""

from itertools import combinations

import pytest
import torch
import torch.nn.functional as F
from methods.steps import Tiny, close, context, gradients, of_logits, ready, risks, step, view
from sklearn.metrics.pairwise import rbf_kernel

from eegdg import Batch, Outputs, View


def pair_mean(distance, model, main):
    groups = model.encode(main.x).split(main.blocks)
    return sum(distance(u, v) for u, v in combinations(groups, 2)) / 3


def moments(u, v):
    return (u.mean(0) - v.mean(0)).square().mean() + (u.T.cov() - v.T.cov()).square().mean()


def covariances(u, v):
    return (u.T.cov(correction=0) - v.T.cov(correction=0)).square().sum() / (4 * u.shape[1] ** 2)


@pytest.mark.parametrize(("name", "distance"), [("moments", moments), ("covariance", covariances)])
def test_coral(name, distance):
    main, model = view((4, 5, 7)), Tiny(120)
    loss, expected = (
        ready("losses", "coral", distance=name)(step(main, model)),
        pair_mean(distance, model, main),
    )
    close(loss, expected, 1e-6)
    close(gradients(loss, model), gradients(expected, model), 1e-6)


def test_mmd():
    def distance(u, v):
        u, v = u.detach().double().numpy(), v.detach().double().numpy()
        return sum(
            rbf_kernel(u, u, g).mean() + rbf_kernel(v, v, g).mean() - 2 * rbf_kernel(u, v, g).mean()
            for g in (0.001, 0.01, 0.1, 1, 10, 100, 1000)
        )

    main, model = view((4, 5, 7)), Tiny(120)
    close(ready("losses", "mmd")(step(main, model)), pair_mean(distance, model, main))


@pytest.mark.parametrize("name", ["coral", "mmd"])
def test_a_device_without_float64_gets_the_same_distance_and_gradient(name, monkeypatch):
    features = torch.randn(16, 192).relu().requires_grad_()
    term, now = ready("losses", name), step(view((4, 5, 7)), outputs=Outputs(features, features))
    expected = term(now)
    monkeypatch.setattr("eegdg_methods.shared.precision.SINGLE_ONLY", ("cpu",))
    monkeypatch.setattr(torch.Tensor, "double", None)
    with torch.autocast("cpu", torch.bfloat16):
        loss = term(now)
    torch.testing.assert_close(loss, expected, rtol=1e-4, atol=0)
    found, wanted = (torch.autograd.grad(each, features)[0] for each in (loss, expected))
    assert (found - wanted).norm() < 1e-2 * wanted.norm()


@pytest.mark.parametrize("against", ["sources", "target"])
def test_dann(against):
    main, target, model = view(), View(torch.randn(12, 5, 24)), Tiny(120)
    term = ready("losses", "dann", against=against)
    x, labels = main.x, main.domain
    if against == "target":
        x, labels = torch.cat([x, target.x]), torch.arange(24) // 12
    expected = F.cross_entropy(term.adversary.layers(model.encode(x)), labels)
    loss = term(step(Batch(main, target=target), model))
    close(loss, expected)
    close(gradients(loss, term), gradients(expected, term))
    close(gradients(loss, model), [-slope for slope in gradients(expected, model)])


def test_rsc():
    main, model = view(classes=3), Tiny(120, 9, 3)
    features = model.encode(main.x)
    masks, falls = torch.ones(12, 9), torch.zeros(12)
    for i, label in enumerate(main.y):
        # The gradient of a linear head's logit is that class's weights.
        masks[i, model.classifier.weight[label].argsort()[-3:]] = 0
        before, after = (
            model.head(h).softmax(-1)[label].item() for h in (features[i], features[i] * masks[i])
        )
        falls[i] = before - after
    masks[falls.argsort()[:8]] = 1
    expected = F.cross_entropy(model.head(features * masks), main.y)
    loss = ready("losses", "rsc", features=1 / 3, trials=1 / 3)(step(main, model))
    close(loss, expected)
    close(gradients(loss, model), gradients(expected, model))


def test_vrex_changes_its_weight_and_resets_the_optimiser_once():
    main, model, resets = view(), Tiny(120), []
    term, each = ready("losses", "vrex", penalty=10, warmup=2), risks(model, main)
    for index, weight in enumerate([1, 1, 10, 10]):
        now = step(main, model, index=index, reset_optimizer=lambda index=index: resets.append(index))
        close(term(now), weight * (each - each.mean()).square().mean(), 1e-7)
    assert resets == [2] and not term.task


def with_losses(losses, domains):
    """A step of one trial per domain, with the given cross-entropies."""
    p = (-torch.tensor(losses)).exp()
    main = View(p, torch.zeros(len(p)).long(), domain=torch.tensor(domains), blocks=(1,) * len(p))
    return step(main, outputs=of_logits(torch.stack([p, 1 - p], 1).log()))


def test_groupdro_worked_example():
    term = ready("losses", "groupdro", context(view((1, 1))), eta=1.0)
    close(term(with_losses([1.0, 2.0], [0, 1])), 0.26894 + 2 * 0.73106)
    close(term.log_weights.softmax(0), [0.26894, 0.73106])


def test_groupdro_over_several_steps():
    term, model, q = ready("losses", "groupdro", eta=0.5), Tiny(120), torch.ones(3) / 3
    for _ in range(4):
        each = risks(model, main := view())
        q = F.normalize(q * (0.5 * each.detach()).exp(), p=1, dim=0)
        loss = term(step(main, model))
        close(loss, q @ each)
        close(gradients(loss, model), gradients(q @ each, model))


def test_groupdro_gives_no_weight_for_being_drawn():
    term = ready("losses", "groupdro")
    term(with_losses([2.0, 2.0], [2, 0]))
    close(term.log_weights.softmax(0), [1 / 3] * 3)


def test_mcc():
    target, model = View(5 * torch.randn(10, 5, 24)), Tiny(120, n_classes=4)
    p = (model(target.x).logits / 2.5).softmax(1)
    weights = 1 + (-torch.distributions.Categorical(p).entropy().detach()).exp()
    confusion = p.T @ (10 * weights / weights.sum()).diag() @ p
    confusion = confusion / confusion.sum(1, keepdim=True)
    expected = (confusion.sum() - confusion.trace()) / 4
    loss = ready("losses", "mcc")(step(Batch(view(), target=target), model))
    close(loss, expected)
    close(gradients(loss, model), gradients(expected, model), 1e-7)


@pytest.mark.parametrize(
    "name", ["cross_entropy", "coral", "mmd", "vrex", "mcc", "rsc", "domain_adversarial"]
)
def test_an_ensembles_term_is_the_sum_over_its_members(name):
    views, term = Batch(view(), target=View(torch.randn(12, 5, 24))), ready("losses", name)
    whole = step(views, Tiny(120, members=3))

    def member(k):
        outputs = {n: Outputs(o.features[:, k], o.member_logits[:, k]) for n, o in whole.view_outputs.items()}
        return type(whole)(views=views, view_outputs=outputs, model=whole.model)

    close(term(whole), sum(term(member(k)) for k in range(3)))


@pytest.mark.parametrize("name", ["coral", "mmd", "vrex", "dann", "pairwise_rank"])
def test_made_up_trials_stay_out_of_terms_that_need_a_subject(name):
    main, model, term = view(), Tiny(120), ready("losses", name)
    close(term(step(main.append(view((5,))), model)), term(step(main, model)))

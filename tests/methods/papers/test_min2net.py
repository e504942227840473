import pytest
import torch
import torch.nn.functional as F
from methods.steps import Tiny, close, context, gradients, objective, ready, step, view

import eegdg
from eegdg import Batch, Outputs, View


def network(n_channels=20, n_times=400, n_classes=2):
    return eegdg.create("models", "min2net", n_channels=n_channels, n_times=n_times, n_classes=n_classes)


def count(module):
    return sum(weight.numel() for weight in module.parameters())


def test_the_sizes_on_openbmi():
    model = network()
    assert count(model) - count(model.classifier) == 37_110 and count(model) == 37_152
    decoder = ready("losses", "reconstruction", context(view(size=(20, 400)), n_features=20))
    assert count(decoder) == 21 * 250 + (10 * 10 * 64 + 10) + (10 * 20 * 32 + 20)


def test_a_batch_gets_what_plain_layers_give():
    model, x = network(3, 201, 4).double().eval(), torch.randn(16, 3, 201).double()
    maps = x
    for block, pool in ((model.first, 2), (model.second, 4)):
        weight = block.convolution.weight.renorm(2, 0, 2)
        kernel = weight.shape[2]
        convolved = F.conv1d(maps, weight, block.convolution.bias, padding=kernel // 2)[..., 1:]
        maps = F.avg_pool1d(block.norm(F.elu(convolved)), pool)
    expected = maps.flatten(1) @ model.embedding.weight.renorm(2, 0, 0.5).T + model.embedding.bias
    assert expected.shape == (16, 64)
    close(model.encode(x), expected, 1e-9)
    close(model.encode(x[:1]), expected[:1], 1e-9)


@pytest.mark.slow
def test_the_three_losses_together_learn_a_rhythms_power():
    def trials():
        batch, phases = view((32,), size=(3, 100)), 6.3 * torch.rand(32, 1)
        batch.x[:, 0] += 2 * batch.y[:, None] * (0.6 * torch.arange(100) + phases).sin()
        return batch

    model, given = network(3, 100), context(trials(), n_features=3)
    weights = {"cross_entropy": 1, "reconstruction": 0.5, "triplet": 0.5}
    total = objective(model, [(ready("losses", name, given), weight) for name, weight in weights.items()])
    optimizer = torch.optim.Adam(total.parameters(), 0.01)
    for _ in range(40):
        optimizer.zero_grad()
        total(Batch(trials())).backward()
        optimizer.step()
    new = trials()
    assert (model.eval()(new.x).logits.argmax(1) == new.y).float().mean() > 0.9


@pytest.mark.parametrize("n_times", [7, 301, 400, 3500])
def test_reconstruction_is_the_mean_squared_error_at_any_length(n_times):
    batch, model = view((2,), size=(2, n_times)), Tiny(2 * n_times)
    term = ready("losses", "reconstruction", context(batch))
    rebuilt = term.decode(model.encode(batch.x))
    assert rebuilt.shape == batch.x.shape
    close(term(step(batch, model)), (rebuilt - batch.x).square().mean())


def test_the_triplet_loss_equals_a_loop_over_pairs():
    batch, model = view(classes=3), Tiny(120)
    features, losses = model.encode(batch.x), []
    for a, label in enumerate(batch.y):
        distances = (features - features[a]).square().sum(1)
        negatives = distances[batch.y != label]
        for p in {*(batch.y == label).nonzero().flatten().tolist()} - {a}:
            farther = negatives[negatives > distances[p]]
            losses.append((distances[p] - (farther.min() if len(farther) else negatives.max()) + 0.7).relu())
    expected, loss = torch.stack(losses).mean(), ready("losses", "triplet", margin=0.7)(step(batch, model))
    close(loss, expected)
    close(gradients(loss, model), gradients(expected, model))


@pytest.mark.parametrize("y", [[0, 0, 0], [0, 1, 2]])
def test_a_batch_with_no_triplet_has_no_loss(y):
    features = torch.randn(3, 4)
    now = step(View(features, torch.tensor(y)), outputs=Outputs(features, features))
    assert ready("losses", "triplet")(now) == 0

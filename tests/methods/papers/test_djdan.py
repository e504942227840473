import math

import torch
import torch.nn.functional as F
from methods.steps import Tiny, close, gradients, ready, step, view

from eegdg import Batch, View
from eegdg_methods.losses.joint_adversarial import global_share


def test_the_global_share_worked_examples():
    close(global_share(torch.tensor([0.2, 0.3, 0.5])), 1.2 / (1.2 + 0.4))
    close(global_share(torch.tensor([0.5, 0.7, 0.6])), 0.5)


def test_the_loss_equals_its_formula_and_is_weighted_by_the_last_epochs_errors():
    term, model = ready("losses", "joint_adversarial", hidden=(5,)), Tiny(120)
    views = Batch(view(), target=View(torch.randn(12, 5, 24) + 1))
    outputs, is_target = model(torch.cat([views.main.x, views["target"].x])), torch.arange(24) >= 12
    p, losses, errors = outputs.logits.softmax(1).detach(), [], []
    for adversary, weight in zip(term.adversaries, (1, p[:, :1], p[:, 1:]), strict=True):
        features = weight * outputs.features
        optimizer = torch.optim.Adam(adversary.parameters(), 0.1)
        for _ in range(8):
            optimizer.zero_grad()
            logits = adversary.layers(features.detach())[:, 0]
            F.binary_cross_entropy_with_logits(logits, is_target.float()).backward()
            optimizer.step()
        logits = adversary.layers(features)[:, 0]
        losses.append(F.binary_cross_entropy_with_logits(logits, is_target.float()))
        errors.append(((logits > 0) != is_target).float().mean())
    later = global_share(torch.stack(errors))
    assert abs(later - 0.5) > 0.01
    for progress, share in ((0, 0.5), (0, 0.5), (0.1, later), (0.1, later)):
        loss = term(step(views, model, progress=progress))
        expected = share * losses[0] + (1 - share) * (losses[1] + losses[2]) / 2
        close(loss, expected)
        close(gradients(loss, term), gradients(expected, term))
        strength = 2 / (1 + math.exp(-10 * progress)) - 1
        close(gradients(loss, model), [-strength * slope for slope in gradients(expected, model)])

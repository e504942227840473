import pytest
import torch
import torch.nn.functional as F
from methods.steps import close, context, of_logits, ready, step, view

import eegdg
from eegdg import NotApplicable, View
from eegdg_methods.shared.subject_groups import deal_subjects


def terms(members=3, subjects=6):
    given = context(view((1,) * subjects), members=members)
    return ready("losses", "curriculum", given), ready("losses", "ensemble_distillation", given)


@pytest.mark.parametrize(
    ("channels", "members", "count"),
    [(64, 1, 2498), (20, 1, 1794), (20, 3, 4610), (62, 4, 8706), (64, 7, 15170)],
)
def test_parameter_counts(channels, members, count):
    shape = {"n_channels": channels, "n_times": 400, "n_classes": 2}
    model = eegdg.create("models", "eegnet", variant="ensemble", members=members, **shape)
    assert sum(weight.numel() for weight in model.parameters()) == count


def test_the_first_epoch_is_plain_cross_entropy():
    curriculum, distillation = terms()
    batch, logits = view((2,) * 6), torch.randn(12, 3, 2)
    now = step(batch, outputs=of_logits(logits))
    plain = sum(F.cross_entropy(logits[:, k], batch.y) for k in range(3))
    assert distillation(now) == 0
    close(curriculum(now), plain)
    close(ready("losses", "cross_entropy")(now), plain)


def test_worked_example():
    curriculum, distillation = terms()
    of_first_member = (deal_subjects(6, 3, 0) == 0).nonzero()[0]
    batch = View(torch.zeros(1, 1), torch.tensor([0]), subject=of_first_member)
    now = step(batch, outputs=of_logits(torch.tensor([[[2.0, 0], [0, 1], [1, 1]]])), progress=0.25)
    close(curriculum(now), 1.6317, 5e-5)
    close(distillation(now), 0.4344, 5e-5)
    close(3 * curriculum(now) + 0.7 * distillation(now), 5.1993, 5e-5)


def test_a_batch_equals_the_formulas_member_by_member():
    curriculum, distillation = terms()
    batch, logits = view((2,) * 6), torch.randn(12, 3, 2, requires_grad=True)
    group = deal_subjects(6, 3, 0)[batch.subject]
    now = step(batch, outputs=of_logits(logits), progress=0.4)
    subject_loss, peer_losses = 0, []
    for k in range(3):
        losses = F.cross_entropy(logits[:, k], batch.y, reduction="none")
        subject_loss += (torch.where(group == k, 1, 0.6) * losses).mean()
        peers = logits[:, [j for j in range(3) if j != k]].detach().mean(1).softmax(-1)
        peer_losses.append(
            0.4 * F.cross_entropy(logits[group != k, k], peers[group != k], reduction="sum") / 12
        )
    close(curriculum(now), subject_loss)
    close(distillation(now), sum(peer_losses))
    (slopes,) = torch.autograd.grad(distillation(now), logits)
    for k in range(3):
        # Member k's logits get the gradient of its own term and of no other.
        close(slopes[:, k], torch.autograd.grad(peer_losses[k], logits)[0][:, k])
        assert not slopes[group == k, k].any() and slopes[group != k, k].all()


def test_members_that_agree_have_a_loss_and_no_gradient():
    logits = torch.randn(12, 1, 2).repeat(1, 3, 1).requires_grad_()
    loss = terms()[1](step(view((2,) * 6), outputs=of_logits(logits), progress=0.5))
    assert loss > 0.1
    close(torch.autograd.grad(loss, logits)[0], torch.zeros(12, 3, 2), 1e-7)


@pytest.mark.parametrize(("members", "subjects"), [(2, 2), (3, 10), (7, 12), (7, 62)])
def test_groups_are_disjoint_cover_the_training_subjects_and_are_even(members, subjects):
    curriculum, distillation = terms(members, subjects)
    owned = curriculum.ownership[:-1]
    assert owned.shape == (subjects, members) and owned.count_nonzero(1).eq(1).all()
    assert owned.sum(0).min() == subjects // members and owned.sum(0).max() == -(-subjects // members)
    close(distillation.ownership[:-1], owned)


@pytest.mark.parametrize("curriculum_first", [True, False])
def test_subjects_with_similar_references_share_a_member_in_both_terms(curriculum_first):
    kind, train = torch.tensor([0, 1, 2, 2, 1, 0, 0, 2, 1]), view((2,) * 9)
    # Two sessions for each subject, and singular matrices, as after an average reference.
    powers = (2 * F.one_hot(kind[train.subject], 3) + 0.3 * torch.randn(18, 3)).exp()
    train = train.replace(extras={"reference": torch.arange(18)})
    given = context(train, members=3, references=F.pad(powers, (0, 1)).diag_embed())
    made = [("curriculum", {"groups": "similar"}), ("ensemble_distillation", {})]
    for term in [ready("losses", name, given, **o) for name, o in made[:: 1 if curriculum_first else -1]]:
        owned = term.ownership[:-1]
        assert (owned @ owned.T).bool().equal(kind[:, None] == kind)


def test_the_seed_decides_the_groups():
    assert deal_subjects(30, 3, 1).equal(deal_subjects(30, 3, 1))
    assert not deal_subjects(30, 3, 1).equal(deal_subjects(30, 3, 2))


def test_more_members_than_subjects_is_refused_with_the_fix():
    with pytest.raises(NotApplicable, match=r"--model\.members=4"):
        terms(members=7, subjects=4)


def test_a_made_up_trial_belongs_to_no_member():
    curriculum, distillation = terms()
    batch = View(torch.zeros(1, 1), torch.tensor([0]), subject=torch.tensor([-1]))
    now = step(batch, outputs=of_logits(torch.randn(1, 3, 2)), progress=0.75)
    assert distillation(now) == 0
    close(curriculum(now), (1 + 0.25 + 0.25) / 3 * now.cross_entropy().sum())

from itertools import pairwise

import pytest
import torch
from methods.steps import close, ready, view

from eegdg import Batch, View
from eegdg_methods.transforms.recombine import boundaries


def recombined(main, **options):
    return ready("transforms", "recombine", **options)(Batch(main)).main


def numbered(**options):
    """Trials that hold their own row number at every sample."""
    main = view(**options)
    return main.replace(x=torch.arange(len(main)).float()[:, None, None].expand_as(main.x))


def test_boundaries():
    assert boundaries(1000, 12) == [0, 83, 166, 250, 333, 416, 500, 583, 666, 750, 833, 916, 1000]


@pytest.mark.parametrize("times", [7, 100, 1000])
def test_each_slice_comes_from_the_same_place_in_a_trial_of_the_same_class(times):
    main = view(size=(3, times), classes=3)
    out = recombined(main)
    for trial, label in zip(out.x[12:], out.y[12:], strict=True):
        for start, stop in pairwise(boundaries(times, 12)):
            assert (main.x[main.y == label, :, start:stop] == trial[:, start:stop]).flatten(1).all(1).any()
    assert recombined(main.replace(x=torch.ones(12, 3, times))).x.eq(1).all()


def test_the_batch_and_each_class_double():
    main = view((5, 6), classes=3)
    out = recombined(main)
    assert out.x[:11].equal(main.x) and out.y.bincount().equal(2 * main.y.bincount())
    assert (out.appended, out.blocks) == (11, (5, 6))
    assert out.subject[11:].eq(-1).all() and out.domain[11:].eq(-1).all()


def test_gradients_reach_an_earlier_transform_through_the_new_trials():
    main = numbered()
    x = main.x.clone().requires_grad_()
    out = recombined(main.replace(x=x)).x
    out.sum().backward()
    uses = (out.detach()[:, None] == main.x).sum(0)
    assert x.grad.equal(uses.float())


def test_one_segment_or_a_class_of_one_gives_copies():
    main = view()
    copies = recombined(main, segments=1).x[12:]
    assert (copies[:, None] == main.x).flatten(2).all(2).any(1).all()
    alone = view((4,), classes=4)
    assert recombined(alone).x[4:].equal(alone.x)


def test_donors_are_drawn_evenly_for_each_slice():
    donors = recombined(numbered(size=(1, 600)), segments=600).x[12:, 0].long()
    for row in donors:
        assert (row.bincount(minlength=12)[row[0] % 2 :: 2] - 100).abs().max() < 40


def test_donors_can_be_kept_to_the_same_subject():
    main = numbered()
    assert (main.subject[recombined(main).x[12:, 0].long()] != main.subject[:, None]).any()
    donors = recombined(main, donors="same_subject").x[12:, 0].long()
    assert (main.subject[donors] == main.subject[:, None]).all()


def test_donors_agree_on_every_target_and_ratings_follow():
    y = torch.cartesian_prod(torch.arange(2), torch.arange(2)).repeat(3, 1)
    main = View(numbered().x, y, extras={"ratings": torch.arange(12.0)[:, None].expand(-1, 2)})
    out = recombined(main)
    assert (y[out.x[12:, 0].long()] == y[:, None]).all()
    close(out.extras["ratings"][:, 0], out.x.mean((1, 2)))

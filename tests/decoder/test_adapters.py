import numpy as np
import pytest
import torch
from decoder.study import accuracy, p, recording
from torch import nn

import eegdg
from eegdg import Decoder
from eegdg.decoder.inputs.new_trials import new_trials

STACKS = [["running_alignment"], ["running_alignment", "adabn"], ["running_alignment", "tent"]]


class Tiny(eegdg.Model):
    def __init__(self):
        super().__init__()
        self.norm = nn.BatchNorm1d(2, eps=1e-12)

    def encode(self, x):
        return self.norm(x).mean(-1)

    def head(self, features):
        return features


def started(name, **options):
    model, adapter = Tiny().eval(), eegdg.create("adapters", name, **options)
    adapter.setup(eegdg.Shape(size=(2, 5), targets={"label": ("a", "b")}))
    adapter.start(model)
    return model, lambda x: adapter(x, lambda x: model(x).logits)


def test_the_running_euclidean_reference_is_the_mean_so_far():
    x = torch.randn(6, 3, 50, generator=torch.Generator().manual_seed(0))
    aligner, adapter = (
        eegdg.create("preprocessors", "euclidean"),
        eegdg.create("adapters", "running_alignment"),
    )
    for count in range(1, 7):
        torch.testing.assert_close(
            adapter.reference(aligner, x[[count - 1]], None), aligner.estimate(x[:count])
        )


def test_the_published_adabn_takes_the_moments_of_the_trials_so_far():
    x = 3 + 2 * torch.randn(7, 2, 5, generator=torch.Generator().manual_seed(0))
    model, score = started("adabn", prior=0, limit=1)
    for trial in x.split(1):
        score(trial)
    torch.testing.assert_close(model.norm.running_mean, x.mean((0, 2)))
    torch.testing.assert_close(model.norm.running_var, x.var((0, 2), correction=0))


def test_tent_scores_first_and_then_takes_a_worked_step():
    """At logits (1, 0) the entropy's gradient is -p q (1, -1), with p q = 0.19661."""
    model, score = started("tent", lr=1, anchor=0, balance=False)
    assert score(torch.tensor([[[1.0] * 5, [0.0] * 5]])).tolist() == [[1, 0]]
    assert model.norm.bias.tolist() == pytest.approx([0.19661, -0.19661], abs=1e-5)
    assert model.norm.weight.tolist() == pytest.approx([1.19661, 1], abs=1e-5)


@pytest.mark.parametrize("adapt", STACKS, ids="+".join)
@pytest.mark.slow
def test_later_trials_change_no_earlier_prediction_and_no_call_changes_the_next(adapt, run):
    decoder = Decoder.load(run / "decoder")
    x = new_trials(decoder.info["recipe"], recording(5, 1)).x[:]
    first = p(decoder.predict(x, adapt=adapt))
    x[12:] = 3 * x[12:, ::-1]
    second = p(decoder.predict(x, adapt=adapt))
    assert np.array_equal(first[:12], second[:12]) and not np.allclose(first[12:], second[12:])


@pytest.mark.parametrize(("name", "cost"), [("adabn", 0.1), ("tent", 0.05)])
@pytest.mark.slow
def test_the_defaults_survive_a_stream_sorted_by_class(name, cost, run):
    """Any share of a one-class block in the statistics takes some of the class with it."""
    decoder, raw = Decoder.load(run / "decoder"), recording(5, 1, labels=np.arange(80) // 40)
    plain, adapted = (decoder.predict(raw, adapt=adapt) for adapt in ([], [name]))
    assert accuracy(adapted) > accuracy(plain) - cost and not np.allclose(p(plain), p(adapted))


@pytest.mark.slow
def test_the_published_adabn_does_not(run):
    decoder, raw = Decoder.load(run / "decoder"), recording(5, 1, labels=np.arange(80) // 40)
    published = decoder.predict(raw, adapt={"adabn": {"prior": 0, "limit": 1}})
    assert accuracy(published) < accuracy(decoder.predict(raw)) - 0.2

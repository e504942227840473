import numpy as np
import pytest
import torch
import torch.nn.functional as F
from methods.steps import Tiny, close, context, ready, step, view
from scipy import stats

from eegdg import Batch, NotApplicable, View
from eegdg_methods.shared.draws import draw_beta
from eegdg_methods.transforms.mixstyle import mix_style
from eegdg_methods.transforms.time_shift import shift_in_time


@pytest.mark.parametrize("alpha", [0.1, 0.2, 1.0, 2.0, 20.0])
def test_beta_draws_follow_scipys_distribution(alpha):
    drawn, points = draw_beta(alpha, (20_000,), torch.device("cpu")), np.linspace(0.001, 0.999, 50)
    assert drawn.min() >= 0 and drawn.max() <= 1
    close((drawn.numpy()[:, None] < points).mean(0), stats.beta.cdf(points, alpha, alpha), 0.012)


@pytest.mark.parametrize("partners", ["other_domain", "any"])
def test_mixup_gives_the_blend_of_two_cross_entropies(partners):
    # Each trial is a row of the identity, so a blend shows what went into it.
    main = view((8, 8, 8)).replace(x=torch.eye(24), extras={"ratings": torch.rand(24, 1)})
    out = ready("transforms", "mixup", alpha=2, partners=partners)(Batch(main)).main
    own, other = out.x.diagonal(), (out.x - out.x.diagonal().diag()).argmax(1)
    close(out.x, own[:, None] * main.x + (1 - own[:, None]) * main.x[other])
    assert own.min() >= 0.5 and len(own.round(decimals=5).unique()) == 3
    assert (main.domain[other] != main.domain).all() == (partners == "other_domain")
    model = Tiny(24)
    first, second = (
        F.cross_entropy(model(out.x).logits, y, reduction="none") for y in (main.y, main.y[other])
    )
    close(ready("losses", "cross_entropy")(step(out, model)), (own * first + (1 - own) * second).mean())
    close(out.extras["ratings"], out.x @ main.extras["ratings"])


def test_mixup_within_one_domain_and_with_several_targets():
    main = View(torch.eye(6), torch.randint(2, (6, 2)))
    given = context(main, targets={"a": ("0", "1"), "b": ("0", "1")})
    out = ready("transforms", "mixup", given, alpha=2)(Batch(main)).main
    assert out.x.count_nonzero(1).eq(2).all()
    close(out.soft, out.x @ F.one_hot(main.y).flatten(1).float())


def test_mixstyle_equals_its_formula_with_fixed_statistics():
    hidden = (3 * torch.randn(6, 4, 30) + 1).requires_grad_()
    partners, own, slope = torch.randperm(6), torch.rand(6, 1, 1), torch.randn(6, 4, 30)
    mean, deviation = (
        hidden.detach().mean(2, keepdim=True),
        hidden.detach().std(2, correction=0, keepdim=True),
    )
    expected = (hidden - mean) / deviation * (own * deviation + (1 - own) * deviation[partners])
    expected = expected + own * mean + (1 - own) * mean[partners]
    out = mix_style(hidden, partners, own.flatten())
    close(out, expected)
    close(torch.autograd.grad(out, hidden, slope), torch.autograd.grad(expected, hidden, slope))


def test_mixstyle_mixes_half_of_the_batches():
    transform, hidden = ready("transforms", "mixstyle"), torch.randn(32, 2, 10)
    assert 120 < sum(transform(hidden).equal(hidden) for _ in range(300)) < 180


def test_time_shift_equals_numpys_reflection():
    x, delays = torch.randn(7, 3, 20), torch.arange(-3, 4)
    padded = np.pad(x.numpy(), [(0, 0), (0, 0), (3, 3)], "reflect")
    out = shift_in_time(x, delays)
    close(out, np.stack([trial[:, 3 - d : 23 - d] for trial, d in zip(padded, range(-3, 4), strict=True)]), 0)
    assert out[5, :, 2:].equal(x[5, :, :-2])


@pytest.mark.parametrize(("seconds", "most"), [(0, 0), (0.03, 3), (9, 12)])
def test_time_shift_draws_every_delay_up_to_its_limit(seconds, most):
    main = View(torch.arange(24.0).expand(500, 1, 24))
    out = ready("transforms", "time_shift", seconds=seconds)(Batch(main)).main.x
    assert len(out.unique(dim=0)) == 2 * most + 1


def test_channel_dropout_zeroes_whole_channels_at_its_rate_and_never_all():
    main = View(torch.randn(2000, 5, 4))
    out = ready("transforms", "channel_dropout", probability=0.2)(Batch(main)).main.x
    kept = out.any(2, keepdim=True)
    assert out.equal(main.x * kept) and abs(kept.float().mean() - 0.8) < 0.02
    assert ready("transforms", "channel_dropout", probability=0.99)(Batch(main)).main.x.any((1, 2)).all()


def test_time_mask_zeroes_one_stretch_of_some_trials_anywhere_in_all_channels():
    out = ready("transforms", "time_mask", seconds=0.05)(Batch(View(torch.ones(900, 2, 24)))).main.x
    stretches = {tuple((trial[0] == 0).nonzero().flatten().tolist()) for trial in out.unique(dim=0)}
    assert stretches == {(), *(tuple(range(start, start + 5)) for start in range(20))}
    assert out[:, 0].equal(out[:, 1]) and abs(out.all(2).float().mean() - 0.5) < 0.06


@pytest.mark.parametrize("n_times", [24, 25])
def test_a_surrogate_keeps_the_cross_spectra_and_turns_the_phases(n_times):
    x = torch.randn(300, 3, n_times)
    out = ready("transforms", "phase_surrogate", magnitude=0.5)(Batch(View(x))).main.x
    before, after = np.fft.rfft(x.numpy()), np.fft.rfft(out.numpy())
    np.testing.assert_allclose(*(s[:, None] * s[:, :, None].conj() for s in (before, after)), atol=1e-3)
    turns = np.angle(after / before)[:, 0]
    changed = np.abs(turns).max(1) > 1e-2
    assert abs(changed.mean() - 0.5) < 0.1
    assert stats.kstest(turns[changed, 1:12].ravel(), stats.uniform(-np.pi / 2, np.pi).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    "name",
    [
        *("mirror", "recombine", "time_shift", "time_mask", "channel_dropout", "phase_surrogate"),
        *("mixup", "spectral_transfer", "signal_mixture"),
    ],
)
def test_a_transform_leaves_its_input_as_it_is(name):
    batch = Batch(view(), target=View(torch.randn(12, 5, 24)))
    tensors = [batch.main.x, batch.main.y, batch["target"].x]
    before = [tensor.clone() for tensor in tensors]
    out = ready("transforms", name, context(warn=lambda text: None))(batch)
    close(tensors, before, 0)
    assert out["target"].y is None and out["target"].soft is None


def test_time_shift_needs_a_rate():
    with pytest.raises(NotApplicable, match="sampling rate"):
        ready("transforms", "time_shift", context(sfreq=None))

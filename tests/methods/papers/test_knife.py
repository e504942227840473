import numpy as np
import pytest
import torch
from methods.steps import Tiny, close, context, ready, step, view

import eegdg
from eegdg import Batch, UserError
from eegdg_methods.losses.coral import coral_distance
from eegdg_methods.transforms.spectral_transfer import masked_bins, swap_amplitude


def swap(u, v, bins):
    return swap_amplitude(torch.stack([u, v]), torch.tensor([0]), torch.tensor([1]), bins)[0]


@pytest.mark.parametrize("times", [32, 33])
def test_a_swap_keeps_the_phase_and_takes_the_amplitude_inside_the_mask(times):
    u, v = torch.randn(2, 3, times)
    close(swap(u, v, range(0)), u)
    close(swap(u, u, range(17)), u)
    own, other, got = (np.fft.rfft(x.double().numpy()) for x in (u, v, swap(u, v, range(3, 9))))
    close(np.angle(got / own), np.zeros(own.shape), 1e-4)
    close(abs(got), np.where(np.isin(np.arange(17), range(3, 9)), abs(other), abs(own)), 1e-4)


def test_swap_worked_example():
    u, v = torch.tensor([[1.0, 2, 0, -1]]), torch.tensor([[2.0, 0, 1, 4]])
    close(swap(u, v, range(2))[0], [2.40192, 3.70576, 1.09808, -0.20576])


def test_masks():
    assert masked_bins(750, 0.01, "centre") == range(187, 190)
    assert masked_bins(1000, 0.01, "centre") == range(248, 253)
    assert masked_bins(1000, 0.1, "low") == range(101)
    assert masked_bins(100, 0.29, "low") == range(30)


def donors_of(main, swapped):
    """Which trial each swapped one got its amplitudes from, when the band is the whole spectrum."""
    amplitudes = [torch.fft.rfft(each.x).abs().flatten(1) for each in (swapped, main)]
    nearest = (amplitudes[0][:, None] - amplitudes[1]).abs().amax(-1).min(1)
    assert nearest.values.max() < 1e-4
    return nearest.indices


def transferred(main, **options):
    return ready("transforms", "spectral_transfer", band=[0, 50], **options)(Batch(main))


def test_partners_share_a_position_and_differ_in_domain():
    main = view()
    out = transferred(main)
    donors = donors_of(main, out["swapped"])
    assert out.main is main and out["swapped"].y.equal(main.y) and out["swapped"].blocks == main.blocks
    assert (donors % 4).equal(torch.arange(12) % 4) and (main.domain[donors] != main.domain).all()


def test_all_pairs_of_domains_swap_both_ways():
    main = view()
    swapped = transferred(main, pairs="all")["swapped"]
    pairs = torch.stack([swapped.domain, main.domain[donors_of(main, swapped)]], 1)
    found, counts = pairs.unique(dim=0, return_counts=True)
    assert found.tolist() == [[0, 1], [0, 2], [1, 0], [1, 2], [2, 0], [2, 1]] and counts.eq(4).all()
    assert swapped.blocks == (8, 8, 8) and swapped.domain.equal(swapped.domain.sort().values)


def test_partners_of_the_same_class():
    main = view((5, 5, 5))
    donors = donors_of(main, transferred(main, partners="same_class")["swapped"])
    assert main.y[donors].equal(main.y) and (main.domain[donors] != main.domain).all()


def test_in_place_keeps_made_up_trials():
    main = view().append(view((3,)))
    out = transferred(main, in_place=True)
    assert list(out) == ["main"] and out.main.appended == 3 and out.main.x[12:].equal(main.x[12:])
    assert (main.domain[donors_of(main, out.main[:12])] != main.domain[:12]).all()


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({}, "62.3-63.0 Hz, a band outside the pass band of 4-40 Hz"),
        ({"mask": "low"}, "0.0-2.3 Hz, a band outside"),
        ({"alpha": 0}, "holds no frequency"),
        ({"mask": "low", "alpha": 0.1}, None),
        ({"band": [8, 15]}, None),
    ],
)
def test_a_band_that_misses_the_pass_band_is_reported(options, text):
    warnings = []
    given = context(view(size=(3, 750)), sfreq=250.0, band=(4, 40), warn=warnings.append)
    ready("transforms", "spectral_transfer", given, **options)
    assert [text in warning for warning in warnings] == ([True] if text else [])
    assert {each.kind for each in warnings} <= {"empty_swap_band", "swap_outside_pass_band"}


def test_a_falling_band_is_refused():
    with pytest.raises(UserError, match="lower edge first"):
        eegdg.create("transforms", "spectral_transfer", band=[15, 8])


@pytest.mark.parametrize(("distance", "expected"), [("covariance", 1.0625), ("moments", 18.0)])
def test_pair_distance_worked_example(distance, expected):
    u, v = torch.tensor([[1.0, 0], [-1, 0]]), torch.tensor([[1.0, 3], [1, -1]])
    close(coral_distance(torch.cat([u, v]), (2, 2), distance), expected)
    close(coral_distance(torch.cat([v, v]), (2, 2), distance), 0, 1e-9)


@pytest.mark.parametrize("size", [(4, 16), (3, 17), (5, 16), (4, 17)])
@pytest.mark.parametrize(("over", "fft"), [("time", np.fft.fft), ("channels_and_time", np.fft.fft2)])
def test_phase_is_the_fft_angle_at_any_scale(size, over, fft):
    x, phase = torch.randn(2, *size), eegdg.create("preprocessors", "phase", over=over)
    for scale in (1, 1e-3, 250):
        turn = np.exp(1j * (phase(scale * x).numpy() - np.angle(fft(x.double().numpy()))))
        assert abs(turn - 1).max() < 1e-4


def test_teacher_mse_is_the_mean_over_entries_and_leaves_the_teacher_alone():
    main, student, teacher = view(), Tiny(120), Tiny(120)
    loss = ready("losses", "teacher_mse")(step(main, student, teachers={"teacher": teacher}))
    close(loss, torch.nn.functional.mse_loss(student.encode(main.x), teacher.encode(main.x)))
    loss.backward()
    assert student.body.weight.grad.any() and teacher.body.weight.grad is None


def test_a_teacher_of_another_width_is_refused():
    with pytest.raises(UserError, match="same model"):
        ready("losses", "teacher_mse")(step(view(), Tiny(120), teachers={"teacher": Tiny(120, 5)}))


@pytest.mark.parametrize(
    ("channels", "times", "classes", "count"),
    [(22, 750, 4, 3444), (3, 750, 2, 2786), (20, 1000, 2, 3314)],
)
def test_parameter_counts(channels, times, classes, count):
    model = eegdg.create(
        "models", "eegnet", variant="knife", n_channels=channels, n_times=times, n_classes=classes
    )
    assert sum(weight.numel() for weight in model.parameters()) == count


def test_amplitude_is_the_fft_modulus_at_the_signals_power():
    x = torch.randn(2, 3, 25)
    close(eegdg.create("preprocessors", "amplitude")(x), abs(np.fft.fft(x.numpy())) / 5)

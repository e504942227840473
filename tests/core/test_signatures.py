import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from eegdg.core.arrays.signatures import hashes, signature, signature_of_trials


def signal(seed, top=40, hum=0, channels=16, hertz=50):
    """A minute at 250 Hz, in whole steps of a converter."""
    noise = np.random.default_rng(seed).normal(0, 200, (channels, 15_000))
    smooth = sosfilt(butter(4, top, fs=250, output="sos"), noise)
    return np.round(smooth + hum * np.sin(2 * np.pi * hertz * np.arange(15_000) / 250)).astype(np.float32)


def shared(a, b):
    return len(set(hashes(signature(a))) & set(hashes(signature(b))))


@pytest.mark.parametrize("seed", range(3))
def test_a_signal_is_known_again_in_another_unit_order_or_part(seed):
    x = signal(seed)
    assert signature(x) == signature(x[::-1] * np.float32(1e-6)) == signature(x + 1000)
    assert shared(x, x[:2]) >= 2 and shared(x, x[:, 5_003:7_500]) >= 2


@pytest.mark.parametrize("hertz", [50, 60, 49.97])
@pytest.mark.parametrize(("top", "hum"), [(120, 0), (8, 0), (40, 300), (40, 1e4), (15, 2000)])
def test_strangers_share_nothing_even_with_a_hum_a_flat_channel_and_a_counter(top, hum, hertz):
    common = np.stack([np.zeros(15_000), np.arange(15_000) % 256])
    one, other = (np.concatenate([signal(seed, top, hum, hertz=hertz), common]) for seed in (1, 2))
    assert shared(one, other) == 0 and shared(one, one[:, 3000:] * np.float32(1e-6)) >= 2


@pytest.mark.parametrize("size", [(4, 300), (2, 20), (30,)])
def test_trials_are_known_in_any_order(size):
    x = np.random.default_rng(0).normal(size=(20, *size)).astype(np.float32)
    assert signature_of_trials(x) == signature_of_trials(x[::-1]) != ""
    assert not set(hashes(signature_of_trials(x[:10]))) & set(hashes(signature_of_trials(x[10:])))

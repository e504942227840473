import numpy as np
import pytest

from eegdg.live.timeline import Timeline

RATE = 250


def follow(stamps, size=5, **options):
    """The gaps as (sample, seconds missed), and the samples that came out."""
    line, gaps, given = Timeline(RATE, **options), [], []
    for start in range(0, len(stamps), size):
        at = np.arange(start, min(start + size, len(stamps)))
        for missed, part in line.stretches(at[None], stamps[at]):
            gaps += [] if missed is None else [(int(part[0, 0]), round(missed, 3))]
            given += part[0].tolist()
    return gaps, given


def sent_in_chunks(delays, size=5):
    """Stamps as liblsl makes them: a chunk's last sample has the time of sending, which never runs back."""
    sent = np.maximum.accumulate(100 + np.arange(len(delays)) * size / RATE + delays)
    return (sent[:, None] - np.arange(size)[::-1] / RATE).ravel()


@pytest.mark.parametrize("size", [1, 7, 5000])
def test_exact_stamps_show_one_lost_sample_whatever_the_chunks(size):
    stamps = np.delete(100 + np.arange(3000) / RATE, [10, 20, *range(1000, 1100)])
    gaps, given = follow(stamps, size)
    assert gaps == [(10, 0.004), (19, 0.004), (998, 0.4)] and given == list(range(len(stamps)))


@pytest.mark.parametrize("seed", range(10))
def test_jitter_and_bursts_are_no_gaps_but_a_loss_among_them_is(seed):
    rng = np.random.default_rng(seed)
    delays = rng.exponential(0.004, 1000)
    delays[[800, 900]] = 0.08, 0.9
    stamps = sent_in_chunks(delays)
    assert follow(stamps) == ([], list(range(len(stamps))))
    ((sample, missed),), _ = follow(np.delete(stamps, range(2000, 2040)))
    assert sample == 2000 and missed == pytest.approx(40 / RATE, abs=0.03)


def test_a_clock_that_jumps_back_and_a_restart_are_gaps():
    stamps = 100 + np.arange(200) / RATE
    assert follow(np.concatenate([stamps, stamps - 50]))[0] == [(200, 0)]
    line = Timeline(RATE)
    list(line.stretches(stamps[None, :100], stamps[:100]))
    line.interrupt()
    assert [missed for missed, _ in line.stretches(stamps[None, 100:], stamps[100:])] == [pytest.approx(0)]


def test_a_given_jitter_lets_smaller_jumps_pass():
    stamps = np.delete(100 + np.arange(1000) / RATE, [10, *range(500, 550)])
    assert follow(stamps, jitter=0.1)[0] == [(499, 0.2)]


@pytest.mark.parametrize("size", [7, 5000])
def test_a_counter_shows_every_loss_and_lateness_moves_no_marker(size):
    numbers = np.delete(np.arange(3000), [700, *range(1020, 1030)])
    stamps = 100 + numbers / RATE + 0.3 * (numbers > 2000)
    line, gaps = Timeline(RATE, counter=0), []
    for at in range(0, len(numbers), size):
        parts = line.stretches(numbers[None, at : at + size] % 256.0, stamps[at : at + size])
        gaps += [round(missed * RATE) for missed, _ in parts if missed is not None]
    assert (gaps, line.lag) == ([1, 10], pytest.approx(100))


@pytest.mark.parametrize(
    ("stated", "loss", "other"), [(250, 0, None), (250, 0.1, None), (500, 0, 250), (200, 0, 250)]
)
def test_the_rate_is_measured_as_in_a_file(stated, loss, other):
    rng, line = np.random.default_rng(0), Timeline(stated)
    for stamps in sent_in_chunks(rng.exponential(0.002, 300), 10).reshape(-1, 10)[rng.random(300) >= loss]:
        list(line.stretches(stamps[None], stamps))
        if 101 < stamps[-1] < 104 and not loss:
            assert line.rate_in_doubt == bool(other)
    assert line.other_rate == other and not line.rate_in_doubt

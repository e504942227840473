from types import SimpleNamespace

import numpy as np
import pytest
from format_files import advised, heard

from eegdg import UserError
from eegdg.io.layout import Layout
from eegdg.io.timestamps import Count, in_seconds, timing

EVEN = np.arange(7680) / 256
LATE = np.random.default_rng(0).exponential(0.006, 7680)
STAMPED = {
    "exactly": EVEN,
    "to the millisecond": EVEN.round(3),
    "by packet, on arrival": EVEN + np.repeat(LATE[::12], 12),
    "in bursts": np.repeat(EVEN[::12] + LATE[::12], 12),
    "with a stall": np.maximum(EVEN + LATE, np.where(EVEN > 20, 20.5, 0)),
}


def transmitted(seed):
    """A random amplifier and link: when each sample that arrived was taken, and how it was stamped."""
    rng = np.random.default_rng(seed)
    rate, packet = rng.choice([125, 128, 200, 250, 256, 500]), rng.choice([1, 2, 5, 10, 12, 32])
    loss, jitter = rng.choice([0, 0, 0.002, 0.02, 0.15]), rng.choice([0, 0.0003, 0.003, 0.01])
    period = (1 + rng.uniform(-3e-4, 3e-4)) / rate
    packets = np.flatnonzero(rng.random(90 * rate // packet) >= loss)
    numbers = (packets[:, None] * packet + np.arange(packet)).ravel()
    sent = numbers[packet - 1 :: packet] * period
    delay = rng.exponential(jitter, len(sent))
    held = rng.uniform(5, 70, rng.integers(3) if jitter and not loss else 0)
    for start, length in zip(held, rng.uniform(0, 10, 2), strict=False):
        delay += np.interp(sent, start + np.array([0, 0.001, 0.002 + length, 1 + length]), [0, 0.3, 0.3, 0])
    arrivals = np.repeat(np.maximum.accumulate(sent + delay), packet)
    # liblsl dates the earlier samples of a packet back by the stated rate.
    backdated = rng.random() < 0.5
    stamps = arrivals - backdated * (packet - 1 - numbers % packet) / rate
    stamps, taken = 5000 + stamps.round(rng.choice([3, 7])), 5000 + numbers * period
    gaps = np.flatnonzero(np.diff(numbers) > 1) + 1
    return SimpleNamespace(**locals())


def errors(found, link):
    """The seconds by which markers miss their samples. NaN stands for a marker that was left out."""
    marked = np.arange(50, len(link.taken) - 50, 97)
    return np.abs(found.onsets(link.taken[marked]) - marked / found.sfreq)


def allowed(found, link):
    """An unbroken signal gets pyxdf's straight line, which lies up to 20 ms above the promptest stamps."""
    return 1.6 / link.rate + (2 * link.jitter if found.breaks else max(2 * link.jitter, 0.02))


@pytest.mark.parametrize("seed", range(24))
def test_a_counter_gives_the_rate_every_break_and_the_samples_of_markers(seed):
    link = transmitted(seed)
    found = heard(timing, link.stamps, None, "a", Layout(), counter=link.numbers % 256)
    assert (found.sfreq, found.breaks, found.warnings) == (link.rate, tuple(link.gaps), ())
    assert np.nanmax(errors(found, link)) < allowed(found, link)


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("seed", range(24))
def test_stamps_alone_give_the_true_rate_or_are_refused(seed, stated):
    link = transmitted(seed)
    clear = link.packet / link.rate > 12 * link.jitter + 0.001
    try:
        found = heard(timing, link.stamps, link.rate if stated else None, "a", Layout())
    except UserError as error:
        assert link.loss and not clear and not stated and "sfreq" in advised(error)
        return
    assert found.sfreq == link.rate
    if clear or not link.loss:
        assert len(set(found.breaks) ^ set(link.gaps)) <= len(link.gaps) // 20
    missed = errors(found, link)
    assert np.nanquantile(missed, 0.95) < allowed(found, link)
    assert np.isnan(missed).mean() <= 2 * link.loss


@pytest.mark.parametrize("stamped", STAMPED)
def test_lost_packets_and_pauses_are_breaks_and_jitter_is_not(stamped):
    stamps = 5000 + STAMPED[stamped]
    whole = heard(timing, stamps, None, "a", Layout())
    assert (whole.sfreq, whole.breaks) == (256, ())
    broken = heard(timing, np.r_[stamps[:1200], stamps[1212:3600], stamps[3600:] + 60], None, "a", Layout())
    assert (broken.sfreq, broken.breaks) == (256, (1200, 3588))


def test_single_samples_restarts_and_whole_seconds():
    assert heard(timing, np.delete(EVEN.round(3), [500, 900]), 256, "a", Layout()).breaks == (500, 899)
    restarting = heard(timing, np.tile(EVEN[:200], 4), None, "a", Layout())
    assert (restarting.sfreq, restarting.breaks, restarting.warnings) == (256, (200, 400, 600), ())
    coarse = heard(timing, np.floor(0.3 + np.arange(7600) / 250), None, "a", Layout())
    assert (coarse.sfreq, coarse.breaks) == (250, ())


@pytest.mark.parametrize("rate", [173.61, 512, 600, 750, 1000, 1024, 2048])
def test_rounding_to_the_millisecond_is_no_loss(rate):
    found = heard(timing, (np.arange(20_000) / rate).round(3), None, "a", Layout())
    assert (found.sfreq, found.breaks) == (pytest.approx(rate, rel=1e-4), ())


@pytest.mark.parametrize("apart", [1e-6, 1e-3])
def test_the_steps_within_a_burst_are_not_the_rate(apart):
    numbers = np.arange(7500)
    found = heard(timing, numbers // 10 * 0.04 + numbers % 10 * apart, None, "a", Layout())
    assert (found.sfreq, found.breaks) == (250, ())


def test_heavy_loss_and_heavy_jitter_do_not_lower_the_rate():
    rng = np.random.default_rng(1)
    sent = 0.04 * np.flatnonzero(rng.random(3000) > 1 / 8)
    prompt = np.repeat(np.maximum.accumulate(sent + rng.exponential(0.035, len(sent))), 10)
    found = heard(timing, prompt, None, "a", Layout())
    assert found.sfreq == 250 and f"lost about {1 - len(sent) / 3000:.0%}" in found.warnings[0]
    blurred = np.repeat(np.sort(sent + rng.normal(0, 0.035, len(sent))), 10)
    with pytest.raises(UserError, match="cannot settle") as refusal:
        heard(timing, blurred, None, "a", Layout())
    assert heard(timing, blurred, None, "a", Layout.parse(advised(refusal.value))).sfreq in (220, 250)


@pytest.mark.parametrize("stated", [128, 250, 300, 500])
@pytest.mark.parametrize("stamped", STAMPED)
def test_a_rate_that_the_stamps_contradict_is_asked_for(stamped, stated):
    with pytest.raises(UserError, match=f"give 256 Hz, but the file says {stated} Hz") as refusal:
        heard(timing, STAMPED[stamped], stated, "a", Layout())
    found = heard(timing, STAMPED[stamped], stated, "a", Layout.parse(advised(refusal.value)))
    assert (found.sfreq, found.breaks, found.warnings) == (256, (), ())
    assert heard(timing, STAMPED[stamped], stated, "a", Layout(sfreq=stated)).sfreq == stated


@pytest.mark.parametrize("stamped", STAMPED)
def test_stamps_that_jump_back_are_named_and_place_no_marker_twice(stamped):
    found = heard(timing, 100 + STAMPED[stamped] - 4 * (EVEN >= 12), 256, "a", Layout())
    assert (found.breaks, [notice.kind for notice in found.warnings]) == ((3072,), ["stamps_jump_back"])
    np.testing.assert_allclose(found.onsets(np.array([105.0, 110, 120])), [5, np.nan, 24], atol=0.05)


def test_the_unit_of_stamps():
    for scale in (1, 1e3, 1e6):
        np.testing.assert_allclose(in_seconds(EVEN * scale, None), EVEN)
    assert in_seconds(np.arange(100.0), None) is None
    assert in_seconds(np.arange(100) / 10, None) is None


def test_counters_wrap_and_may_count_packets():
    counter = np.arange(0, 2000, 2) % 256
    assert (Count.of(counter).gaps, Count.of(np.delete(counter, [50, 256])).gaps) == ([], [50, 255])
    packets = Count.of(np.repeat(np.delete(counter, 50), 2))
    assert (packets.gaps, packets.positions[-1]) == ([100], 1999)
    assert Count.of(LATE) is None


def over_a_link(rate, packet, loss, jitter, tick, seed):
    """Stamps of a minute's packets, which arrive late and then wait for the tick of a clock or a link."""
    rng = np.random.default_rng(seed)
    sent = np.flatnonzero(rng.random(60 * rate // packet) >= loss) * packet / rate
    arrivals = np.maximum.accumulate(sent + rng.exponential(jitter, len(sent)))
    return np.repeat(np.ceil(arrivals / tick) * tick, packet)


@pytest.mark.parametrize("tick", [1 / 64, 0.045, 0.5, 1])
@pytest.mark.parametrize(("rate", "packet"), [(256, 12), (240, 8), (250, 1)])
def test_the_tick_of_a_clock_or_link_is_not_the_rate(rate, packet, tick):
    found = heard(timing, over_a_link(rate, packet, 0, 0.001, tick, 1), rate, "a", Layout())
    assert (found.sfreq, found.breaks, found.warnings) == (rate, (), ())


@pytest.mark.parametrize(("jitter", "tick"), [(0.02, 0.001), (0.001, 1 / 64), (0.001, 0.045), (0.001, 0.5)])
@pytest.mark.parametrize(("rate", "packet", "loss"), [(250, 1, 0.12), (250, 10, 0.2), (128, 1, 0.023)])
def test_a_loss_that_leaves_a_usual_rate_does_not_give_that_rate(rate, packet, loss, jitter, tick):
    stamps = over_a_link(rate, packet, loss, jitter, tick, 2)
    assert heard(timing, stamps, rate, "a", Layout()).sfreq == rate
    try:
        assert heard(timing, stamps, None, "a", Layout()).sfreq == rate
    except UserError as error:
        assert "cannot settle" in str(error)


def test_counts_outside_a_counters_range_are_no_losses():
    stamps, numbers = EVEN + LATE, np.arange(7680)
    corrupt = np.where(numbers == 3000, 9999, numbers % 256)
    assert heard(timing, stamps, None, "a", Layout(), counter=corrupt).breaks == (3000, 3001)
    ganglion = np.roll(np.where(numbers % 202 < 2, 0, 100 + numbers % 202 // 2), -2)[:-2]
    found = heard(timing, stamps[:-2], None, "a", Layout(), counter=ganglion)
    assert (found.sfreq, found.breaks) == (256, ())
    restarting = np.concatenate([np.arange(length) for length in (3000, 1000, 2000, 1680)])
    assert heard(timing, stamps, None, "a", Layout(), counter=restarting).sfreq == 256

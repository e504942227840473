"""Everything between the inlets and the outlet, fed by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from decoder.study import CHANNELS, accuracy, fit_study, p, recording

from eegdg import Decoder, UserError
from eegdg.core.notices import sent_to
from eegdg.decoder.provenance import same_signal
from eegdg.live.description import Description
from eegdg.live.session import Options, Session

pytestmark = pytest.mark.filterwarnings("ignore:The decoder is not calibrated")
RAW, RATE, START = recording(5, 2), 128, 1000.0
VALUES = RAW.get_data().T * 1e6
STAMPS = START + RAW.times
MARKERS = [(START + one["onset"], one["description"]) for one in RAW.annotations]
HEARD = []
SIGNAL = Description(tuple(CHANNELS), RATE, (1,) * len(CHANNELS))


@pytest.fixture(scope="module")
def personal(causal_run):
    return Decoder.load(causal_run / "decoder").calibrate(recording(5, 1), labels=False)


@pytest.fixture(autouse=True)
def _heard():
    with sent_to(HEARD.append):
        yield


def begin(decoder, **options):
    """A connected session, and the list that gets the notices from now on."""
    HEARD.clear()
    session = Session(decoder, Options(**options), lambda text: None)
    session.connect(SIGNAL)
    return session, HEARD


def play(session, kept=slice(None), markers=MARKERS, late=0, values=VALUES, size=40):
    values, stamps, rows, markers = values[kept], STAMPS[kept], [], list(markers)
    for at in range(0, len(stamps), size):
        due = [one for one in markers if one[0] + late <= stamps[at : at + size][-1]]
        markers = markers[len(due) :]
        rows += session.feed(values[at : at + size], stamps[at : at + size], due)
    return pd.DataFrame(rows)


@pytest.mark.parametrize("late", [-30, 0, 4])
def test_markers_give_the_predictions_of_the_file(personal, late):
    session, notices = begin(personal, marker_delay=abs(late) + 1)
    found, expected = play(session, late=late), personal.predict(RAW)
    expected = expected[expected["onset"] + late < RAW.times[-1]]
    np.testing.assert_allclose(p(found), p(expected), atol=1e-4)
    np.testing.assert_allclose(found["time"] - START, expected["onset"], atol=1e-6)
    assert list(found["label"]) == list(expected["label"]) and not notices and not session.stream.skipped


@pytest.mark.parametrize(
    "data",
    [
        {"window": [-0.1, 0.8], "baseline": [-0.3, 0], "reject_amplitude": 50, "reference": "average"},
        {"window": [0, 3], "sliding": [1, 0.75], "baseline": [None, 0.2]},
    ],
)
@pytest.mark.slow
def test_baselines_rejection_and_windows_within_a_trial_follow_the_recipe(study, tmp_path, data):
    config = {"data": {"causal": True, **data}, "preprocess": {"align": False}}
    run = fit_study(study, tmp_path, config, final=True, trainer__max_epochs=1)
    decoder = Decoder.load(run.path / "decoder")
    found, expected = play(begin(decoder)[0]), decoder.predict(RAW)
    assert 0 < len(expected) != len(MARKERS)
    np.testing.assert_allclose(found["onset"], expected["onset"], atol=1e-6)
    np.testing.assert_allclose(p(found), p(expected), atol=1e-4)


def test_a_marker_that_comes_too_late_is_counted_and_not_scored(personal):
    session, notices = begin(personal, marker_delay=10)
    assert play(session, markers=MARKERS[:3], late=6).empty and session.stream.skipped == 3
    assert [notice.kind for notice in notices] == ["skipped_trial"]


def test_class_names_are_trials_only_where_the_events_are_not_sent(personal):
    feedback = [(stamp + 0.5, "left") for stamp, _ in MARKERS[:3]]
    for markers, expected in [(sorted(MARKERS[:3] + feedback), MARKERS[:3]), (feedback, feedback)]:
        found = play(begin(personal)[0], slice(20 * RATE), markers)
        assert list(found["event"]) == [event for _, event in expected]


@pytest.mark.parametrize("stall", [0.5, 1.25, 1.875])
def test_a_burst_that_is_stamped_on_arrival_moves_no_trial(personal, stall):
    (session, _), stamps = begin(personal), STAMPS.copy()
    first = round((MARKERS[2][0] - START - 0.3) * RATE)
    stop = first + round(stall * RATE)
    stamps[first:stop] = stamps[stop - 1] - 1e-6 * np.arange(stop - first)[::-1]
    rows = session.feed(VALUES[:first], stamps[:first], MARKERS[:3])
    for part in (slice(first, stop), slice(stop, stop + 4 * RATE)):
        rows += session.feed(VALUES[part], stamps[part])
    np.testing.assert_allclose([row["onset"] + START for row in rows], [t for t, _ in MARKERS[:3]], atol=0.02)


def with_recipe(decoder, **changes):
    return replace(decoder, recipe=decoder.recipe | changes)


@pytest.mark.filterwarnings("ignore:.*(reject_amplitude|stored alignment reference)")
def test_trials_are_rejected_before_they_are_standardised(personal):
    decoder, raw = with_recipe(personal, moving_standardisation=0.001, reject_amplitude=300), RAW.copy()
    raw._data[0, [round((stamp - START + 1) * RATE) for stamp, _ in MARKERS[:6]]] += 2e-3
    found, expected = play(begin(decoder)[0], values=raw.get_data().T * 1e6), decoder.predict(raw)
    assert len(expected) == len(MARKERS) - 6
    np.testing.assert_allclose(p(found), p(expected), atol=1e-4)


@pytest.mark.parametrize("band", [[0.3, 20], None])
def test_a_frozen_amplifier_gives_no_predictions(personal, band):
    values, (session, _) = VALUES.copy(), begin(with_recipe(personal, band=band), step=1)
    values[5 * RATE : 12 * RATE] = values[5 * RATE]
    assert list(play(session, slice(15 * RATE), [], values=values)["onset"]) == [0, 1, 2, 3, 4, 12, 13]


@pytest.mark.parametrize("step", [0.5, None])
def test_no_window_spans_a_gap_and_what_follows_is_a_new_recording(personal, step):
    cut = round((MARKERS[3][0] - START + 1) * RATE)
    session, notices = begin(personal, step=step)
    found = play(session, np.delete(np.arange(24 * 2 * RATE), range(cut, cut + 3)))
    kinds = [notice.kind for notice in notices]
    starts, end = found["onset"] + (0 if step else 0.5), (cut + 3) / RATE
    assert ((starts + 2 <= cut / RATE) | (starts >= end - 1e-6)).all()
    after = RAW.copy().crop(end, 48 - 1 / RATE)
    np.testing.assert_allclose(
        p(found[starts >= end - 1e-6]), p(personal.predict(after, step=step)), atol=1e-4
    )
    assert kinds == (["gap"] if step else ["gap", "skipped_trial"])
    assert session.stream.skipped == (0 if step else 1)


def test_a_sender_may_come_back_with_its_channels_in_another_order_and_unit(personal):
    session, _ = begin(personal)
    before = play(session, slice(20 * RATE))
    session.connect(Description(tuple(CHANNELS[::-1]), RATE, (1e6,) * len(CHANNELS)))
    later = [one for one in MARKERS if one[0] > START + 25]
    after = play(session, slice(25 * RATE, None), later, values=VALUES[:, ::-1] / 1e6)
    np.testing.assert_allclose(p(after), p(personal.predict(RAW.copy().crop(25))), atol=1e-4)
    assert after["onset"].min() > before["onset"].max() and list(after["time"]) == [t for t, _ in later]


@pytest.mark.filterwarnings("ignore:Too few trials")
@pytest.mark.slow
def test_the_first_trials_give_the_decoder_that_their_file_would(causal_run, tmp_path):
    general = Decoder.load(causal_run / "decoder")
    session, _ = begin(general, calibrate=16, save=tmp_path / "own")
    found, saved = play(session), Decoder.load(tmp_path / "own")
    expected = general.calibrate(RAW.copy().crop(0, MARKERS[16][0] - START - 0.1))
    assert saved.info["calibration"]["trials"] == 16 and saved.info["calibration"]["tuning"]["held_out"]
    np.testing.assert_allclose(p(saved.predict(RAW)), p(expected.predict(RAW)), atol=1e-3)
    np.testing.assert_allclose(found["time"], [stamp for stamp, _ in MARKERS[16:]])
    assert accuracy(found) > 0.7
    recorded = general.calibrate(RAW, labels=False).trained_on[-1:]
    assert same_signal(saved.trained_on, recorded)


@pytest.mark.filterwarnings("ignore:Too few trials")
def test_a_calibration_that_cannot_be_saved_still_serves(causal_run, tmp_path):
    (tmp_path / "notes.txt").touch()
    session, notices = begin(Decoder.load(causal_run / "decoder"), calibrate=2, save=tmp_path)
    assert len(play(session, slice(20 * RATE))) and "not_saved" in [notice.kind for notice in notices]


@pytest.mark.parametrize("offset", [-400, -3, -2, 2, 3, 30, 1.8e9])
def test_markers_of_another_clock_are_never_scored(personal, offset):
    session, notices = begin(personal)
    shifted = [(stamp + offset, event) for stamp, event in MARKERS[1:5]]
    assert play(session, slice(40 * RATE), shifted, late=-offset).empty
    assert [notice.kind for notice in notices] == ["marker_clock"] and session.markers.clock.left_out == 4


@pytest.mark.parametrize("factor", [1e-6, 1e-3, 1e3])
@pytest.mark.parametrize("calibrated", [False, True])
def test_a_sender_that_comes_back_in_a_unit_that_it_does_not_state_is_refused(
    causal_run, personal, calibrated, factor
):
    session, _ = begin(personal if calibrated else Decoder.load(causal_run / "decoder"), step=1)
    assert len(play(session, slice(4 * RATE), []))
    session.connect(SIGNAL)
    with pytest.raises(UserError, match=r"times the amplitude that it had.*--unit"):
        for second in range(5, 15):
            assert play(session, slice(second * RATE, (second + 1) * RATE), [], values=VALUES * factor).empty


@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_wrong_rate_shows_before_the_first_window_also_after_a_restart(personal, factor):
    session, _ = begin(personal, step=1)
    play(session, slice(6 * RATE), [])
    session.connect(SIGNAL)
    for at in range(0, 3 * RATE // 2, 8):
        assert not session.feed(VALUES[at : at + 8], START + 10 + RAW.times[at : at + 8] / factor)
    assert session.other_rate == factor * RATE


def test_other_markers_and_a_wrong_rate_are_reported(personal):
    few = slice(12 * RATE)
    session, notices = begin(personal)
    assert play(session, few, [(START + i, "go") for i in range(10)]).empty
    assert "(T1, T2). Seen: go" in notices[0]
    session, _ = begin(personal, events=["go"])
    assert list(play(session, few, [(START + 1, "go")])["label"]) == [""]
    session, notices = begin(personal)
    session.feed(VALUES[few], START + 0.9 * RAW.times[few])
    assert [notice.kind for notice in notices] == ["sampling_rate"]


@pytest.mark.filterwarnings("ignore:Channel")
def test_quality_names_flat_and_noisy_channels(personal):
    values, (session, _) = VALUES.copy(), begin(personal, step=1)
    values[:, 0], values[:, 1] = 7, values[:, 1] * 20
    play(session, slice(3 * RATE), values=values)
    assert session.quality == dict(zip(CHANNELS, ["flat", "noisy", *["good"] * 5], strict=True))


def test_a_sliding_stream_takes_no_markers(personal):
    with pytest.raises(UserError, match="step=None"):
        personal.stream().mark(1)

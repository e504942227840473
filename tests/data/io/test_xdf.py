import gzip
import struct

import numpy as np
import pytest
from format_files import (
    AT,
    CODES,
    NAMES,
    RATE,
    TRIGGER,
    X,
    advised,
    assert_is_the_recording,
    events,
    fuzz,
    heard,
    kinds,
    read,
    refused,
    save_xdf,
    xdf_stream,
)

from eegdg import UserError
from eegdg.io.formats.xdf import read_xdf
from eegdg.io.layout import Layout
from eegdg.recording import limits

TIMES = 1000 + np.arange(1280) / RATE
CHANNELS = [(name, "EEG", "microvolts") for name in NAMES]


def amplifier(values=X.T, stamps=TIMES, name="amp", channels=CHANNELS, **more):
    return xdf_stream(name, values, stamps, rate=RATE, channels=channels, **more)


def cues(stamps=TIMES[AT], name="cues", **more):
    return xdf_stream(name, list(map(str, CODES)), stamps, kind="Markers", **more)


def test_markers_from_another_computer_land_on_their_samples(tmp_path):
    jitter = np.random.default_rng(0).uniform(-0.01, 0.01, 1280)
    path = save_xdf(
        tmp_path / "a.xdf", cues(TIMES[AT] - 70, offset=75.0), amplifier(stamps=TIMES + jitter, offset=5.0)
    )
    assert_is_the_recording(read(path))
    (tmp_path / "a.xdfz").write_bytes(gzip.compress(path.read_bytes()))
    assert_is_the_recording(read(tmp_path / "a.xdfz"))


def test_units_other_sensors_and_trigger_channels(tmp_path):
    channels = [*((name, "EEG", "volts") for name in NAMES), ("X1", "Accelerometer", "g"), ("TRG", "EEG", "")]
    path = save_xdf(tmp_path / "a.xdf", amplifier(np.c_[X.T / 1e6, X[0], TRIGGER], channels=channels))
    assert_is_the_recording(read(path))
    line = xdf_stream("line", TRIGGER[:, None], TIMES, kind="Markers", rate=RATE)
    assert_is_the_recording(read(save_xdf(path, amplifier(), line)))


def test_each_channel_of_a_sampled_marker_stream_is_a_line(tmp_path):
    channels = [(name, "", "") for name in ("Cue", "Button", "Light")]
    values = np.c_[TRIGGER == 1, TRIGGER == 2, X[0]]
    lines = xdf_stream("lines", values, TIMES, kind="Markers", rate=RATE, channels=channels)
    found = events(read(save_xdf(tmp_path / "a.xdf", amplifier(), lines)))
    assert found == (["1" if code == 1 else "Button=1" for code in CODES], AT.tolist())


def test_a_gap_is_a_break_and_later_markers_keep_their_place(tmp_path):
    kept = np.r_[:440, 460:1280]
    recording = read(save_xdf(tmp_path / "a.xdf", amplifier(X.T[kept], TIMES[kept]), cues()))
    assert (recording.breaks, kinds(recording)) == ((440,), ["events_in_gap"])
    assert events(recording) == (list("12121"), [64, 250, 620, 810, 1004])


@pytest.mark.parametrize("rate", [0, 1, 100])
def test_numeric_markers_are_each_an_event_whatever_rate_their_stream_states(rate, tmp_path):
    codes = [[2], [2], [1], [0], [1], [1]] * 2
    stream = xdf_stream("cues", codes, TIMES[50::100][:12], kind="Markers", rate=rate)
    found = events(read(save_xdf(tmp_path / "a.xdf", amplifier(), stream)))
    assert found == (list("221011" * 2), list(range(50, 1200, 100)))


@pytest.mark.parametrize("labels", [["MarkerTime", "MarkerValue", "CurrentTime"], []])
def test_times_beside_a_marker_are_no_part_of_its_name(labels, tmp_path):
    rows = np.c_[1.7e9 + TIMES[AT], CODES, 1000 * AT / RATE]
    stream = xdf_stream("cues", rows, TIMES[AT], kind="Markers", channels=[(name, "", "") for name in labels])
    assert_is_the_recording(read(save_xdf(tmp_path / "a.xdf", amplifier(), stream)))


def test_markers_on_another_clock_are_named(tmp_path):
    recording = read(save_xdf(tmp_path / "a.xdf", amplifier(), cues(TIMES[AT] + 1.6e9)))
    assert (len(recording.cues), kinds(recording)) == (0, ["marker_clock"])


def test_a_counter_with_no_name_tells_late_samples_from_lost_ones(tmp_path):
    kept = np.r_[:300, 303:1280]
    late = TIMES + np.random.default_rng(0).exponential(0.004, 1280) + 0.3 * (TIMES > 1007)
    values = np.c_[X.T, np.arange(1280) % 256][kept]
    recording = read(save_xdf(tmp_path / "a.xdf", amplifier(values, late[kept], channels=()), cues()))
    assert (recording.breaks, events(recording)[1]) == ((300,), (AT - 3 * (AT > 300)).tolist())


@pytest.mark.parametrize(
    "unit",
    [
        "0.1 uV",
        "-7",
        "10^-7",
        "uV</unit><unit_mul>-1</unit_mul><unit>",
        "uV</unit><factor>1/10</factor><unit>",
        "microvolts</unit><scaling_factor>0.1</scaling_factor><unit>",
        "</unit><gain>100 nV</gain><unit>",
    ],
)
def test_a_stated_factor_is_applied_unless_a_decoder_was_trained_without(unit, tmp_path):
    path = save_xdf(
        tmp_path / "a.xdf", amplifier(10 * X.T, channels=[(n, "EEG", unit) for n in NAMES]), cues()
    )
    assert_is_the_recording(read(path))
    former = heard(read_xdf, path, "a", Layout(revision=2))
    assert kinds(former) == ["former_scale"]
    np.testing.assert_allclose(former.signal, 10 * X, atol=1e-2)


@pytest.mark.parametrize("misstated", [0, -5, 500])
def test_a_broken_footer_loses_nothing(misstated, tmp_path):
    path, footer = save_xdf(tmp_path / "a.xdf", amplifier(), cues()), b"<info><offset></info>"
    with path.open("ab") as file:
        file.write(b"\4" + struct.pack("<IHI", len(footer) + 6 + misstated, 6, 1) + footer)
    assert_is_the_recording(read(path))


def test_several_streams(tmp_path):
    path = save_xdf(tmp_path / "a.xdf", amplifier(), amplifier(-X.T), cues(), cues(TIMES[AT] + 0.4, "keys"))
    layout = refused(path, r"2 streams of EEG.* amp-2 \(type EEG, 1280 x 4 at 128 Hz\)")
    both = read(path, layout=layout)
    assert kinds(both) == ["shared_event_codes"]
    assert_is_the_recording(read(path, layout=advised(both.warnings[0])))


def test_cut_foreign_and_oversized_files(tmp_path, monkeypatch):
    path = save_xdf(tmp_path / "a.xdf", cues(), amplifier())
    path.write_bytes(path.read_bytes()[:-100])
    assert (read(path).signal.shape, kinds(read(path))) == ((4, 1200), ["truncated_file"])
    monkeypatch.setattr(limits, "CHANNELS", 3)
    with pytest.raises(UserError, match=r"Channels in a\.xdf"):
        read(path)
    path.write_text("time,C3")
    with pytest.raises(UserError, match="not an XDF file"):
        read(path)


@pytest.mark.slow
def test_fuzzed_files(tmp_path):
    path = save_xdf(tmp_path / "a.xdf", cues(TIMES[:6]), amplifier(X.T[:30], TIMES[:30], channels=()))
    assert 0 < fuzz(path, 100) < 100


@pytest.mark.slow
def test_the_formats_own_examples(xdf_examples):
    folder = xdf_examples
    minimal = read(folder / "minimal.xdf")
    assert (minimal.signal[:, 1].tolist(), events(minimal)[1][:3], minimal.warnings) == (
        [12, 22, 32],
        [1, 2, 3],
        (),
    )
    reset = read(folder / "clock_resets.xdf")
    assert (len(reset.cues), 12876 in reset.breaks, kinds(reset)) == (175, True, ["rate_mismatch"])
    assert list(refused(folder / "empty_streams.xdf", "no streams of EEG")) == ["signal"]


@pytest.mark.parametrize("rate", [5, 8, 10])
def test_the_standards_of_an_oddball_are_each_an_event(rate, tmp_path):
    codes, at = 1 + (np.arange(72) % 12 == 5), 40 + 16 * np.arange(72)
    stream = xdf_stream("cues", codes[:, None], TIMES[at], kind="Markers", rate=rate)
    found = events(read(save_xdf(tmp_path / "a.xdf", amplifier(), stream)))
    assert found == (list(map(str, codes)), at.tolist())


@pytest.mark.parametrize("states", [[0, 1, 0, 0, 2], [3, 1, 3, 3, 2]])
def test_a_slow_line_has_an_event_for_each_change(states, tmp_path):
    line = xdf_stream("line", np.repeat(states, 16)[:, None], TIMES[::16], kind="Markers", rate=8)
    found = dict(zip(*events(read(save_xdf(tmp_path / "a.xdf", amplifier(), line))), strict=True))
    assert (found["1"], found["2"]) == (256, 1024)


def test_numbers_that_never_repeat_are_no_part_of_a_markers_name(tmp_path):
    at, codes = 50 + 100 * np.arange(12), np.resize([1, 2], 12)
    rows = np.c_[codes, at, np.random.default_rng(0).random(12)]
    stream = xdf_stream("cues", rows, TIMES[at], kind="Markers")
    assert events(read(save_xdf(tmp_path / "a.xdf", amplifier(), stream))) == (list("12" * 6), at.tolist())


def test_markers_that_lie_mostly_outside_a_signal_that_would_hold_them(tmp_path):
    shifted = read(save_xdf(tmp_path / "a.xdf", amplifier(), cues(TIMES[AT] + 8)))
    assert (len(shifted.cues), kinds(shifted)) == (0, ["marker_clock"])
    outlasting = read(save_xdf(tmp_path / "a.xdf", amplifier(X.T[:280], TIMES[:280]), cues()))
    assert events(outlasting)[1][:2] == AT[:2].tolist()


@pytest.mark.parametrize("form", ["stream-wide", "capitals"])
def test_a_stored_decoder_reads_only_the_fields_that_its_training_read(form, tmp_path):
    path = save_xdf(tmp_path / "a.xdf", amplifier(channels=[(f"CH{i}", "EEG", "mV") for i in range(4)]))
    data = path.read_bytes()
    if form == "capitals":
        data = data.replace(b"label>", b"Label>").replace(b"unit>", b"Unit>")
    else:
        data = data.replace(b"<unit>mV</unit>", b"", 1).replace(b"unit>", b"none>")
        data = data.replace(b"<desc>", b"<desc><unit>mV</unit>")
    path.write_bytes(data)
    now, former = read(path), heard(read_xdf, path, "a", Layout(revision=2))
    np.testing.assert_allclose([now.signal / 1000, former.signal], [X, X], atol=1e-3)
    assert (now.channels[0], former.channels[0]) == ("CH0", "CH1" if form == "capitals" else "CH0")
    assert kinds(former) == ["former_scale"]

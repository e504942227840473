import numpy as np
import pytest
from format_files import AT, CODES, NAMES, RATE, TRIGGER, X, events, fuzz, kinds, read

from eegdg import UserError

HELD = np.convolve(TRIGGER, np.ones(20))[:1280].astype(np.uint64)
GAINS, OFFSETS = np.c_[[0.25, 0.25, -0.125, 0.25]], np.c_[[40, 0, -7, 3]]


def write(path, sample=None, gains="4 0.25 0.25 -0.125 0.25", names="4 Fz C3 Cz C4", cue="StimulusCode"):
    """With no `sample` format it is a file of version 1.0. The states do not start on whole bytes."""
    frames = np.zeros(1280, [("signal", sample or "int16", 4), ("states", "<u8")])
    frames["signal"] = (X / GAINS + OFFSETS).T
    frames["states"] = 1 + (np.arange(1280, dtype=np.uint64) // 32 * 250 << 1) + (HELD << 23)
    frames["states"] += (HELD == 2).astype(np.uint64) << 39
    first = "HeaderLen= ##### SourceCh= 4 StatevectorLen= 8"
    lines = [
        f"BCI2000V= 1.1 {first} DataFormat= {sample}" if sample else first,
        "[ State Vector Definition ] ",
        *("Running 1 1 0 0", "SourceTime 16 0 0 1", f"{cue} 16 0 2 7", "StimulusType 1 0 4 7"),
        "[ Parameter Definition ] ",
        f"Source:Signal%20Properties int SamplingRate= {RATE}{'Hz' * bool(sample)} 256Hz % % // rate",
        f"Source floatlist SourceChGain= {gains} 0.003 % % // gain",
        "Source floatlist SourceChOffset= 5 40 0 -7 3 0 0 % % // offset",
        f"Source list ChannelNames= {names} // names\r\n\r\n",
    ]
    header = "\r\n".join(lines)
    path.write_bytes(header.replace("#####", f"{len(header):5}").encode() + frames.tobytes())
    return path


def only(recording, *names):
    return [(name, at) for name, at in zip(*events(recording), strict=True) if name in names]


@pytest.mark.parametrize(
    ("sample", "gains"),
    [
        (None, "4 0.25 0.25 -0.125 0.25"),
        ("int16", "4 0.25muV 250nV -0.125muV 2.5e-7V"),
        ("int32", "{ a b c d } 0.00025mV 0.25 -0.125 0.25"),
        ("float32", "4 0.25 0.25 -0.125 0.25"),
    ],
)
def test_every_version_gives_microvolts_names_and_events(sample, gains, tmp_path):
    recording = read(write(tmp_path / "a.dat", sample, gains))
    np.testing.assert_allclose(recording.signal, X, atol=1e-4)
    assert (recording.channels, recording.sfreq, recording.warnings) == (tuple(NAMES), RATE, ())
    assert only(recording, "1", "2") == list(zip(map(str, CODES), AT, strict=True))
    attended = np.where(CODES == 2, "target", "nontarget")
    assert only(recording, "target", "nontarget") == list(zip(attended, AT, strict=True))
    assert set(events(recording)[0]) == {"1", "2", "target", "nontarget", "StimulusType=1"}


def test_the_layout_chooses_among_the_states(tmp_path):
    path = write(tmp_path / "a.dat", names="2 Left%20ear %", cue="TargetCode")
    assert (read(path).channels, len(only(read(path), "1", "2"))) == (("Left ear", "CH2", "CH3", "CH4"), 6)
    chosen = read(path, layout={"trigger": "targetcode", "labels": "StimulusType"})
    assert events(chosen) == (list(map(str, CODES - 1)), AT.tolist())
    with pytest.raises(UserError, match="Did you mean 'TargetCode'"):
        read(path, layout={"trigger": "TargetKode"})


def test_a_file_that_ends_within_a_sample_is_named(tmp_path):
    path = write(tmp_path / "a.dat")
    path.write_bytes(path.read_bytes()[:-3])
    assert (read(path).signal.shape, kinds(read(path))) == ((4, 1279), ["unclosed_file"])


@pytest.mark.slow
def test_a_damaged_header_is_read_or_refused(tmp_path):
    assert 0 < fuzz(write(tmp_path / "a.dat", "int16"), 30, b"0123456789 -=x\n", within=400) < 30

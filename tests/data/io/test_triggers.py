import mne
import numpy as np
import pytest
from recording_files import load_file, make_raw, pulses, save

from eegdg import UserError
from eegdg.core.notices import collected
from eegdg.io.formats.mne_formats import read_recording
from eegdg.io.layout import Layout
from eegdg.io.triggers import trigger_cues

CODES = [1, 2, 2, 1, 1, 2, 2, 1]


def found(values):
    with collected() as notices:
        cues = trigger_cues(values, 100, "a")
    return [[round(onset * 100), event] for event, onset, _ in cues.values], [n.kind for n in notices]


@pytest.mark.parametrize(
    ("levels", "lengths", "doubts"),
    [
        ([0, 1, 3, 0, 1, 0], [5, 1, 9, 5, 9, 5], []),  # lines that rise a sample apart
        ([0, 3, 2, 0, 2, 0], [5, 9, 1, 5, 9, 5], []),  # and that fall apart
        ([0, 1, 3, 1, 0], [5] * 5, []),  # a code on top of a held one
        ([0, 1, 3, 2, 0], [5] * 5, ["overlapping_triggers"]),
        ([0, 1, 2, 1, 0], [5] * 5, ["overlapping_triggers"]),
        ([2, 0, 1, 0, 2], [5] * 5, ["initial_trigger"]),
    ],
)
def test_events_equal_mnes(levels, lengths, doubts):
    values = np.repeat(levels, lengths)
    raw = mne.io.RawArray([values], mne.create_info(["STI"], 100, "stim"), verbose="error")
    events = mne.find_events(raw, min_duration=0.02, verbose="error")
    assert found(values) == ([[sample, str(code)] for sample, _, code in events], doubts)


@pytest.mark.parametrize(
    ("values", "events"),
    [
        ([0, 1, 0, 2, 0], {1: "1", 3: "2"}),
        ([0, 1, 3, 0, 3, 2, 0, 1, 2, 0], {2: "3", 4: "3", 7: "1", 8: "2"}),
        ([0, 4, 4, 6, 4, 4, 0], {1: "4", 3: "6"}),
        ([0, 2, 2, 1, 1, 0], {1: "2", 3: "1"}),
        ([255, 255, 3, 3, 255, 255], {2: "3", 4: "255"}),
        ([0, -1, -1, np.nan, 1], {1: "-1", 4: "1"}),
        ([1e-5, 2.99998, 0, 1.00002], {1: "3", 3: "1"}),
        ([0, 1e-6, 0, 2e-6], {1: "1", 3: "2"}),
        ([0, 0.5, 0, 1.5], {1: "0.5", 3: "1.5"}),
        ([], {}),
    ],
)
def test_pulses_states_and_scaled_codes(values, events):
    assert found(values) == ([list(pair) for pair in events.items()], [])


def with_channel(name, annotated=False):
    raw = make_raw()
    line = mne.io.RawArray([pulses(raw, CODES) * 1e-6], mne.create_info([name], 128, "eeg"), verbose="error")
    raw.add_channels([line])
    return raw.set_annotations(
        mne.Annotations(raw.annotations.onset + 0.1, 0, raw.annotations.description) if annotated else None
    )


@pytest.mark.parametrize("suffix", [".edf", ".bdf", ".vhdr", ".fif"])
def test_a_trigger_channel_that_the_file_calls_eeg(suffix, tmp_path):
    usual = load_file(save(with_channel("Marker"), tmp_path / f"a{suffix}"))
    path = save(with_channel("X7"), tmp_path / f"b{suffix}")
    with pytest.raises(UserError, match=r"data\.layout\.trigger"):
        load_file(path)
    for trials in (usual, load_file(path, layout={"trigger": "x7"})):
        assert ((trials.y + 1).tolist(), len(trials.channels), trials.warnings) == (CODES, 6, ())
    with pytest.raises(UserError, match="Did you mean 'X7'"):
        read_recording(path, layout=Layout.parse({"trigger": "X8"}))


def test_a_marker_channel_does_not_repeat_the_annotations(tmp_path):
    assert len(load_file(save(with_channel("Marker", annotated=True), tmp_path / "a.fif"))) == 8

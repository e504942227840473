import pytest
from recording_files import CHANNELS, kinds, load_file, make_raw, save


@pytest.fixture
def sidecar(tmp_path):
    raw = make_raw(channels=[f"EEG {name}-REF" for name in [*CHANNELS, "X1"]])
    stem = save(raw, tmp_path / "sub-1/eeg/sub-1_task-mi_eeg.edf")
    return lambda kind, *rows: stem.with_name(f"sub-1_task-mi_{kind}.tsv").write_text(
        "\n".join(rows).replace(" ", "\t")
    )


def test_channels_are_matched_in_any_spelling_or_reported(sidecar, tmp_path):
    sidecar("channels", "name type status", "cz EEG bad", "X1 EOG good")
    trials = load_file(tmp_path, interpolate=True)
    assert (trials.channels, kinds(trials)) == (tuple(CHANNELS), ["interpolated"])
    sidecar("channels", "name type", "X1 EOG", "E7 EOG")
    assert kinds(load_file(tmp_path)) == ["sidecar_channels"]


def test_rows_with_no_onset_are_reported_if_they_are_trials(sidecar, tmp_path):
    sidecar("channels", "name type", "X1 EOG")
    sidecar("events", "onset trial_type value", "2 1 1", "n/a 2 2", "n/a blink 9", "9 2 2")
    [notice] = load_file(tmp_path).warnings
    assert "1 of 4 rows, which have no onset (line 3)" in notice
    sidecar("events", "onset trial_type", "2 a", "9 b", "16 a", "23 A")
    assert kinds(load_file(tmp_path, events=["a", "b"])) == ["merged_by_case"]

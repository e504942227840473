import re
import shutil

import numpy as np
import pytest
from dataset_files import write
from recording_files import CHANNELS, changed, make_raw, save, save_arrays

from eegdg.cli.main import main


def shown(capsys, *arguments, status=0):
    assert main(list(map(str, arguments))) == status
    return re.sub(" +", " ", "".join(capsys.readouterr()))


@pytest.mark.slow
def test_the_shared_files_that_mne_reads_open(shared_data, capsys):
    folders = ("bdf", "brainvision", "edf", "eeglab", "fif")
    text = shown(capsys, "inspect", *(shared_data / "formats" / name for name in folders))
    assert len(re.findall(r"(?m)^\w+/\S+ .* Hz .* uV ", text)) == 8
    for events in ("rt (74), square (80)", "254 (40)", "left_hand (8), right_hand (7)", "T1 (8), T2 (7)"):
        assert events in text
    assert "Cannot read" not in text and "implausible" not in text


def test_recordings_and_their_trials(tmp_path, capsys):
    for seed in (1, 2):
        save(make_raw(seed, channels=[*CHANNELS, "VEOG"], events="112"), tmp_path / f"S{seed}.edf")
    text = shown(capsys, "inspect", tmp_path / "S{subject}.edf")
    assert re.search(r"S2\.edf 2 1 1 6 128 Hz 18 s (9\.\d+|10[.\d]*) uV 1 \(2\), 2 \(1\)", text)
    assert "Channels (6): FC5, C3" in text and "left out: VEOG" in text and "Nothing suspect" in text
    text = shown(capsys, "inspect", "--data.events={1: left, 2: right}", tmp_path / "S{subject}.edf")
    assert re.search(r"trials left right\n1 1 \S+ uV 3 2 1\n", text)


def test_it_lists_every_fault_at_once(tmp_path, capsys):
    raw = make_raw()
    shutil.copy(save(raw, tmp_path / "a.fif"), tmp_path / "copy.fif")
    save(changed(raw, raw.get_data() * np.array([[np.nan, 1, 1, 1, 1, 1]]).T), tmp_path / "nan.fif")
    save(changed(raw, raw.get_data() * np.array([[1e6, 0, 1e6, 1e6, 1e6, 1e6]]).T), tmp_path / "loud.fif")
    save(make_raw(1, sfreq=160, channels=CHANNELS[1:]), tmp_path / "odd.fif")
    cut = save(raw, tmp_path / "cut.edf")
    cut.write_bytes(cut.read_bytes()[:9000])
    text = shown(capsys, "inspect", tmp_path / "{subject}.*").partition("Suspect:")[2]
    for fault in (
        "cut.edf is truncated",
        "duplicate of a.fif",
        "infinity in channel FC5",
        "flat channel: C3",
    ):
        assert fault in text
    assert "--data.unit=uV" in text and "at 160 Hz" in text and "odd.fif lacks the channels FC5" in text
    assert "cut.edf is truncated" in shown(capsys, "inspect", cut, status=2)


def test_arrays_and_configs(tmp_path, capsys):
    save_arrays(tmp_path / "a.npz")
    (tmp_path / "mine.yaml").write_text(f"data: {{name: files, path: {tmp_path}/a.npz}}")
    assert "8 trials of 6 channels x 400 samples" in shown(capsys, "inspect", tmp_path / "mine.yaml")
    assert "128 simulated trials" in shown(capsys, "inspect", "data/simulated", "--data.subjects=2")
    assert "Say what to inspect" in shown(capsys, "inspect", status=2)


@pytest.mark.slow
def test_it_draws_the_classes_on_request(tmp_path, capsys):
    save_arrays(tmp_path / "a.npz")
    assert "averages.svg" in shown(capsys, "inspect", tmp_path / "a.npz", "--out", tmp_path / "look")
    assert "<svg" in (tmp_path / "look/averages.svg").read_text()


@pytest.mark.slow
def test_a_prepared_cache_can_be_carried_to_a_machine_without_the_data(mne_data, server, tmp_path, capsys):
    write("cho2017", mne_data, [1])
    command = ["prepare", "--config", "data/cho2017", "--data.subjects=1"]
    assert "Ready: 8 trials of 1 subjects" in shown(capsys, *command, f"--cache={tmp_path / 'here'}")
    shutil.copytree(tmp_path / "here", tmp_path / "there")
    shutil.rmtree(mne_data)
    assert "Ready: 8 trials" in shown(capsys, *command, f"--cache={tmp_path / 'there'}")
    assert server.asked == []

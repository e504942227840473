import struct

import mne
import numpy as np
import pytest
from format_files import heard
from recording_files import CHANNELS, changed, kinds, load_file, make_raw, mne_epochs, save, save_arrays
from scipy.io import savemat

from eegdg import UserError
from eegdg.io.formats.mne_formats import is_recording, read_recording
from eegdg.io.layout import Layout

RAW = make_raw()
CODES = [1, 2, 2, 1, 1, 2, 2, 1]


@pytest.mark.parametrize("share", [0.001, 0.503, 0.97])
@pytest.mark.parametrize("suffix", [".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif", ".npz"])
def test_a_truncated_file_is_refused_by_name(suffix, share, tmp_path):
    path = tmp_path / f"ann{suffix}"
    save_arrays(path) if suffix == ".npz" else save(RAW, path)
    data = path.with_suffix(".eeg") if suffix == ".vhdr" else path
    data.write_bytes(data.read_bytes()[: int(data.stat().st_size * share) | 1])
    with pytest.raises(UserError, match=r"ann\..*truncated"):
        load_file(path)


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (MemoryError(), "not enough memory"),
        (ModuleNotFoundError(name="antio"), "pip install antio"),
        (NotImplementedError("no such version"), "not supported"),
        (AttributeError("a slip"), "the reader failed"),
    ],
)
def test_an_intact_file_is_not_called_damaged(error, message, tmp_path, monkeypatch):
    def fail(*arguments, **options):
        raise error

    path = save(RAW, tmp_path / "a.edf")
    monkeypatch.setattr(mne.io, "read_raw", fail)
    with pytest.raises(UserError, match=message) as caught:
        read_recording(path)
    assert "damaged" not in str(caught.value).replace(str(path), "")


def test_files_that_are_no_recording_say_what_they_are(tmp_path):
    save(RAW, tmp_path / "a.vhdr")
    (tmp_path / "b.wav").touch()
    mne.EvokedArray(np.ones((6, 9)), RAW.info).save(tmp_path / "c-ave.fif")
    for name, message in {
        "a.eeg": "part of a.vhdr",
        "b.wav": r"supported.*\.edf",
        "c-ave.fif": "evoked",
    }.items():
        with pytest.raises(UserError, match=message):
            read_recording(tmp_path / name)


def test_renamed_brainvision_files(tmp_path):
    save(RAW, tmp_path / "pilot.vhdr")
    for file in list(tmp_path.iterdir()):
        file.rename(file.with_stem("Zoë"))
    trials = load_file(tmp_path / "Zoë.vhdr")
    np.testing.assert_allclose(trials.x[:], mne_epochs(RAW), atol=0.01)
    assert set(kinds(trials)) == {"renamed_file"}
    for suffix, line in ((".vmrk", "MarkerFile"), (".eeg", "DataFile")):
        (tmp_path / f"Zoë{suffix}").unlink()
        with pytest.raises(UserError, match=f"pilot{suffix} as its {line}, which is not there"):
            load_file(tmp_path / "Zoë.vhdr")


@pytest.mark.parametrize(("kind", "offset"), [("<i2", 0), ("<i4", 0), ("<i4", 10**6)])
def test_neuroscan_with_a_wrong_count_of_samples(kind, offset, tmp_path):
    signal = (np.round(RAW.get_data().T * 4e6) + offset).astype(kind)
    head = bytearray(900 + 75 * 6)
    struct.pack_into("<H4xH", head, 370, 6, 128)
    struct.pack_into("<i18xi", head, 864, 1000, len(head) + signal.nbytes)
    for i, name in enumerate(CHANNELS):
        struct.pack_into("<10s9x2f32xf8xf", head, 900 + 75 * i, name.encode(), np.cos(i), np.sin(i), 51.2, 1)
    places = len(head) + signal[0].nbytes * (RAW.time_as_index(RAW.annotations.onset) + 1)
    table = b"".join(struct.pack("<H2xi", *event) for event in zip(CODES, places, strict=True))
    (tmp_path / "a.cnt").write_bytes(head + signal.tobytes() + struct.pack("<Bii", 1, len(table), 0) + table)
    np.testing.assert_allclose(load_file(tmp_path / "a.cnt").x[:] - offset / 4, mne_epochs(RAW), atol=0.05)


def test_egi_nicolet_and_persyst(tmp_path):
    counts = np.round(RAW.get_data().T * 4e6).astype("<i2")
    head = struct.pack(">i6hi5hih", 4, 2020, 1, 1, 0, 0, 0, 0, 128, 6, 1, 0, 0, RAW.n_times, 0)
    (tmp_path / "a.raw").write_bytes(head + (counts / 4).astype(">f4").tobytes())
    counts.tofile(tmp_path / "b.data")
    (tmp_path / "b.head").write_text(
        "start_ts=2020-01-01 "
        f"00:00:00.000\nnum_samples={RAW.n_times}\nsample_freq=128\nconversion_factor=0.25\n"
        f"num_channels=6\nelec_names=[{','.join(CHANNELS)}]\n"
    )
    counts.tofile(tmp_path / "c.dat")
    (tmp_path / "c.lay").write_text(
        "[FileInfo]\nFile=c.dat\nFileType=Interleaved\nSamplingRate=128\nHeaderLength=0\nCalibration=0.25\n"
        "WaveformCount=6\nDataType=0\n[ChannelMap]\n"
        + "".join(f"{name}={row}\n" for row, name in enumerate(CHANNELS, 1))
        + "[Patient]\nFirst=A\nLast=B\nSex=m\nHand=r\nBirthDate=01/01/90\n"
        + "TestDate=01/01/2020\nTestTime=00:00:00\n"
    )
    found = sorted(filter(is_recording, tmp_path.iterdir()))
    assert [path.name for path in found] == ["a.raw", "b.data", "c.lay"]
    for path in found:
        np.testing.assert_allclose(read_recording(path).signal, counts.T / 4, atol=1e-3)


def test_a_fif_takes_its_events_from_the_file_beside_it(tmp_path):
    save(RAW.copy().crop(1).set_annotations(None), tmp_path / "a [1]_raw.fif")
    mne.write_events(tmp_path / "a [1]-eve.fif", mne.events_from_annotations(RAW, verbose="error")[0])
    np.testing.assert_allclose(load_file(tmp_path / "a [1]_raw.fif").x[:], mne_epochs(RAW), atol=0.01)
    assert not is_recording(tmp_path / "a [1]-eve.fif")


@pytest.mark.parametrize("names", [("left", "right", "press"), (1.0, 2.0, 9.0)])
def test_an_eeglab_epoch_is_named_by_its_event_at_time_zero(names, tmp_path):
    def records(**columns):
        out = np.empty(len(next(iter(columns.values()))), [(key, object) for key in columns])
        out[:] = list(zip(*columns.values(), strict=True))
        return out

    a, b, other = names
    events, times = [[a], [other, b], [a, b], [b, other, a]], [[0], [-500, 0], [0, 900], [0, 300, 900]]
    fields = {"data": np.random.default_rng(0).normal(0, 10, (6, 256, 4)), "srate": 128.0, "nbchan": 6}
    fields |= {
        "pnts": 256,
        "trials": 4,
        "xmin": -1.0,
        "xmax": 127 / 128,
        "chanlocs": records(labels=CHANNELS),
    }
    latencies = [256 * i + 129 + 0.128 * ms for i, own in enumerate(times) for ms in own]
    fields["event"] = records(type=[name for own in events for name in own], latency=latencies)
    cells = [[np.array(own, object) for own in column] for column in (events, times)]
    savemat(
        tmp_path / "a.set",
        fields | {"epoch": records(eventtype=cells[0], eventlatency=cells[1])},
        appendmat=False,
    )
    trials = load_file(tmp_path / "a.set", events=[str(a), str(b)], window=None)
    assert (trials.y.tolist(), trials.warnings) == ([0, 1, 0, 1], ())


def test_epochs_are_chosen_by_tag_as_in_mne(tmp_path):
    names = {"left/fast": 1, "slow/left": 2, "right": 3, "slow/right": 4}
    events = np.c_[np.arange(1, 5) * 640, [0] * 4, [1, 2, 3, 4]]
    epochs = mne.Epochs(RAW, events, names, 0, 4, baseline=None, verbose="error")
    epochs.save(tmp_path / "a-epo.fif", verbose="error")
    assert load_file(tmp_path / "a-epo.fif", events=["left", "right"]).y.tolist() == [0, 0, 1, 1]
    with pytest.raises(UserError, match="slow/left fit the classes left and slow"):
        load_file(tmp_path / "a-epo.fif", events=["left", "slow"])


def test_a_gdf_file_may_end_without_a_table_of_events(tmp_path):
    path = save(RAW, tmp_path / "a.gdf")
    path.write_bytes(path.read_bytes()[: -8 - 6 * len(CODES)])
    recording = heard(read_recording, path)
    np.testing.assert_allclose(recording.signal, RAW.get_data() * 1e6, atol=1e-3)
    assert (len(recording.cues), recording.warnings, recording.files) == (0, (), (path,))
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(UserError, match="truncated"):
        read_recording(path)


@pytest.mark.parametrize(
    ("suffix", "old", "new", "factor"),
    [
        (".gdf", b"uV      ", b"\xb5V      ", 1),
        (".gdf", b"uV      ", b"mV      ", 1000),
        (".edf", b"uV      ", b"0.1 uV  ", 0.1),
        (".vhdr", "\N{MICRO SIGN}V".encode(), "\N{GREEK SMALL LETTER MU}V".encode(), 1),
    ],
)
def test_units_that_mne_takes_for_volts_apply_except_for_an_older_decoder(suffix, old, new, factor, tmp_path):
    path = save(RAW, tmp_path / f"a{suffix}")
    path.write_bytes(path.read_bytes().replace(old, new))
    recording, expected = read_recording(path), RAW.get_data() * 1e6
    np.testing.assert_allclose(recording.signal / factor, expected, atol=0.01)
    np.testing.assert_allclose(
        read_recording(path, layout=Layout(revision=2)).signal / 1e6, expected, atol=0.01
    )
    assert recording.not_eeg == ()


def test_a_power_of_ten_beside_the_unit_of_a_fif(tmp_path):
    raw = changed(RAW.copy(), RAW.get_data() * 1e6)
    for channel in raw.info["chs"]:
        channel["unit_mul"] = -6
    path = save(raw, tmp_path / "a.fif")
    np.testing.assert_allclose(read_recording(path).signal, raw.get_data(), atol=1e-3)
    np.testing.assert_allclose(
        read_recording(path, layout=Layout(revision=2)).signal / 1e6, raw.get_data(), atol=1e-3
    )


def test_the_units_of_gdf_2_are_codes(tmp_path):
    first = save(RAW, tmp_path / "a.gdf").read_bytes()
    head = bytearray(256 * 7)
    head[:8] = b"GDF 2.10"
    struct.pack_into("<H50xqIIH", head, 184, 7, 43, 1, 1, 6)
    head[256 : 256 + 96] = first[256 : 256 + 96]
    codes, ranges = [4275, 4274, 4276, 4256, 4275, 4275], np.repeat([-8e3, 8e3, -32000, 32000], 6)
    struct.pack_into("<6H24d", head, 256 + 102 * 6, *codes, *ranges)
    struct.pack_into("<12i", head, 256 + 216 * 6, *[128] * 6, *[3] * 6)
    (tmp_path / "a.gdf").write_bytes(head + first[256 * 7 : -8 - 6 * len(CODES)])
    signal = read_recording(tmp_path / "a.gdf").signal / np.c_[[1, 1e3, 1e-3, 1e6, 1, 1]]
    np.testing.assert_allclose(signal, RAW.get_data() * 1e6, atol=1e-3)

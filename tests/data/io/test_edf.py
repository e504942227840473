import edfio
import numpy as np
import pytest
from recording_files import CHANNELS, kinds, load_file, make_raw, mne_epochs, pulses, save

RAW = make_raw()
MICROVOLTS = RAW.get_data() * 1e6


def write(path, *others, units=("uV",) * 6, gain=1, annotated=True):
    file, signal = (edfio.Edf, edfio.EdfSignal) if path.suffix == ".edf" else (edfio.Bdf, edfio.BdfSignal)
    rows = [
        (name, unit, 128, row * gain) for name, unit, row in zip(CHANNELS, units, MICROVOLTS, strict=True)
    ]
    signals = [
        signal(x, rate, label=name, physical_dimension=unit) for name, unit, rate, x in [*rows, *others]
    ]
    notes = [edfio.EdfAnnotation(note["onset"], None, note["description"]) for note in RAW.annotations]
    file(signals, annotations=notes if annotated else ()).write(path)
    return path


def noise(rate):
    return np.random.default_rng(rate).normal(0, 10, 43 * rate)


@pytest.mark.parametrize(
    ("units", "gain"),
    [(["uv"] * 6, 1), (["nV"] * 6, 1e3), (["mv"] * 6, 1e-3), (["uV", "UV", "", "uV", "uv", "uV"], 1)],
)
def test_units_in_any_spelling(units, gain, tmp_path):
    trials = load_file(write(tmp_path / "a.edf", ("Lux", "", 128, noise(128)), units=units, gain=gain))
    np.testing.assert_allclose(trials.x[:], mne_epochs(RAW), atol=0.01)
    assert trials.warnings == ()


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
@pytest.mark.parametrize("factor", [1, 4])
def test_scaled_codes_at_any_rate(suffix, factor, tmp_path):
    codes = np.zeros(RAW.n_times * factor)
    codes[factor // 4 :: factor] = pulses(RAW, [1, 2, 3, 4] * 2, 1)
    path = write(tmp_path / f"a{suffix}", ("Trigger", "", 128 * factor, codes), annotated=False)
    trials = load_file(path, events=list("1234"))
    assert (trials.y.tolist(), trials.sfreq) == ([0, 1, 2, 3] * 2, 128)
    np.testing.assert_allclose(trials.x[:], mne_epochs(RAW), atol=0.01)


@pytest.mark.parametrize("rate", [200, 512])
def test_a_faster_channel_that_is_not_used_changes_nothing(rate, tmp_path):
    path = write(tmp_path / "a.edf", ("ECG", "uV", rate, noise(rate)))
    np.testing.assert_allclose(load_file(path).x[:], mne_epochs(RAW), atol=0.01)
    both = load_file(path, channels=["C3", "ECG"])
    assert (both.sfreq, kinds(both)) == (rate, ["mixed_rates"])


def test_the_records_of_a_discontinuous_file_go_to_their_times(tmp_path):
    """Records 21 to 29 of a continuous file are taken out, with the events at 22 and 27 s."""
    path = save(make_raw(), tmp_path / "a.edf")
    whole, data = load_file(path), path.read_bytes().replace(b"EDF+C", b"EDF+D")
    start = 256 * 8
    size = (len(data) - start) // 43
    path.write_bytes(data[:236] + b"34".ljust(8) + data[244 : start + 21 * size] + data[start + 30 * size :])
    trials = load_file(path)
    np.testing.assert_array_equal(trials.x[:], whole.x[[0, 1, 2, 3, 6, 7]])
    assert (trials.table["onset"].tolist(), trials.warnings) == ([2, 7, 12, 17, 32, 37], ())


def test_biosemis_mark_of_a_pause_is_a_break(tmp_path):
    status = pulses(RAW, [1, 2] * 4) + 2**20
    status[:128] += 2**16
    status[13 * 128 : 14 * 128] += 2**16
    signals = [
        edfio.BdfSignal(x, 128, label=n, physical_dimension="uV")
        for n, x in zip(CHANNELS, MICROVOLTS, strict=True)
    ]
    signals.append(edfio.BdfSignal(status, 128, label="Status", physical_range=(-(2**23), 2**23 - 1)))
    edfio.Bdf(signals).write(tmp_path / "a.bdf")
    assert load_file(tmp_path / "a.bdf", reject_annotations=True).table["trial"].tolist() == [
        0,
        1,
        3,
        4,
        5,
        6,
        7,
    ]

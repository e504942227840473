import numpy as np
import pandas as pd
import pytest
from format_files import (
    AS_CUT,
    AT,
    CODES,
    EPOCHS,
    NAMES,
    RATE,
    TRIGGER,
    X,
    advised,
    assert_is_the_recording,
    eeg,
    events,
    fuzz,
    kinds,
    read,
    refused,
)

from eegdg import UserError
from eegdg.data.datasets.files import Files
from eegdg.data.io.text import cells
from eegdg.data.new_trials import new_trials

COUNT = np.arange(1280)
TIMES = 1.7e9 + COUNT / RATE
EEG = dict(zip(NAMES, X, strict=True))
MARKERS = TRIGGER.astype(int)
SPARSE = np.where(MARKERS, MARKERS.astype(str), "")
CLOCK = pd.to_datetime(86_395 + COUNT / RATE, unit="s").strftime("%d/%m/%Y %H:%M:%S.%f")


def table(columns, **options):
    return pd.DataFrame(columns).to_csv(**{"index": False, "lineterminator": "\n", **options})


MUSE = table({"timestamps": TIMES.round(3), **EEG, "Right AUX": X[0], "Marker0": MARKERS})
SAVED = {
    "muse-lsl": MUSE,
    "decimal commas": MUSE.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
    "excel text": MUSE.replace(",", "\t").encode("utf-16"),
    "title, gaps and a remark": "My study,,\n\n"
    + MUSE.replace(",2\n", ",2\n\n,,,\n")
    + "exported on Monday\n",
    "a missing stamp": MUSE.replace("\n1700000005.0,", "\n,"),
    "cut last line": MUSE + "1700000010.0,1.",
    "numpy": "# fs = 128\n# " + table({**EEG, "trigger": TRIGGER}, sep=" "),
    "pandas index, units": table(
        {"Time (ms)": COUNT * 1e3 / RATE, **{f"{n} [mV]": x / 1e3 for n, x in EEG.items()}, "Event": SPARSE},
        index=True,
    ),
    "time of day over midnight": table(
        {"TimeStamp": CLOCK, **{f"RAW_{n}": x for n, x in EEG.items()}, "Delta_Fz": X[0], "Elements": SPARSE}
    ),
    "emotiv": "title:a, start timestamp:1.7, samples:1280, sampling rate:eeg_128;mot_32, version:2.1\n"
    + table(
        {
            "Timestamp": TIMES,
            "EEG.Counter": COUNT % 128,
            "EEG.Interpolated": 0,
            **{f"EEG.{n}": x for n, x in EEG.items()},
            "EEG.RawCq": X[0],
            "EEG.Battery": 4,
            "MarkerIndex": SPARSE,
            "MarkerValueInt": SPARSE,
            "CQ.Fz": 4,
            "MOT.Q0": SPARSE,
            "POW.Fz.Theta": SPARSE,
            "PM.Stress.Raw": "",
        }
    ),
    "emotiv testbench": "title:a, sampling:128, labels:COUNTER Fz C3 Cz C4 CQ_Fz GYROX MARKER, chan:8\n"
    + table({"n": COUNT % 129, **EEG, "q": 4, "g": X[0], "m": MARKERS}, header=False),
}


@pytest.fixture
def text(tmp_path):
    def write(content, name="a.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.mark.parametrize("form", SAVED)
def test_an_export_needs_no_setting(form, text):
    assert_is_the_recording(
        read(text(SAVED[form])), [f"EEG.{n}" for n in NAMES] if form == "emotiv" else NAMES
    )


def test_unicorn_has_a_known_rate_and_counts_its_samples(text):
    columns = {f"EEG {i + 1}": x for i, x in enumerate(X)} | {"Accelerometer X": X[0], "Gyroscope Z": X[1]}
    columns |= {
        "Battery Level": 93.3,
        "Counter": COUNT + 3 * (COUNT >= 300),
        "Validation Indicator": 1 * (COUNT != 700),
    }
    recording = read(text(table(columns)))
    assert (eeg(recording)[0], recording.sfreq) == (["EEG 1", "EEG 2", "EEG 3", "EEG 4"], 250)
    assert (recording.breaks, recording.warnings) == ((300, 700, 701), ())


def test_dropped_samples_empty_rows_and_joined_files_are_breaks(text):
    lines = MUSE.splitlines(keepends=True)
    lost = read(text("".join(lines[:301] + lines[311:])))
    assert (lost.breaks, events(lost)[1]) == ((300,), [64, 250, 438, 630, 820, 1014])
    lines = table({**EEG, "marker": MARKERS}).splitlines(keepends=True)
    joined = read(
        text("".join([*lines[:101], "NaN,NaN,NaN,NaN,0\n", *lines[101:501], lines[0], *lines[501:]])),
        layout={"sfreq": RATE},
    )
    assert (joined.breaks, events(joined)[1]) == ((100, 500), AT.tolist())
    np.testing.assert_array_equal(joined.signal, X)


def test_a_label_for_each_sample(text):
    path = text(table({"time": COUNT / RATE, **EEG, "state": COUNT // 320 % 2}))
    assert kinds(read(path)) == ["unknown_columns"]
    with pytest.raises(UserError, match=r"has the columns time, Fz, C3, Cz, C4, state.*labels: COLUMN"):
        Files(path=path).load()
    trials = Files(path=path, layout={"labels": "state"}, **AS_CUT | {"window": None}).load()
    assert (trials.x.shape, trials.y.tolist(), trials.warnings) == ((4, 4, 320), [0, 1, 0, 1], ())
    stacked = {
        **dict(zip(NAMES, np.hstack(EPOCHS), strict=True)),
        "trial": COUNT[:768] // RATE,
        "class": np.repeat(CODES, RATE),
    }
    trials = Files(path=text(table(stacked)), layout={"sfreq": RATE}, events=["1", "2"], **AS_CUT).load()
    np.testing.assert_allclose(trials.x[:], EPOCHS)


def test_what_a_table_leaves_unsaid(text):
    path = text(table({**EEG, "marker": MARKERS}))
    assert list(refused(path, "does not state its sampling rate. Its columns are Fz, C3")) == ["sfreq"]
    path = text(table({"t": TIMES, **EEG, "m": MARKERS}, header=False))
    layout = refused(path, "no header, and column 1, 6 is not like EEG")
    assert_is_the_recording(read(path, layout=layout), ["CH2", "CH3", "CH4", "CH5"])
    path = text(MUSE.replace("Cz", "vertex"))
    assert_is_the_recording(read(path, layout=advised(read(path).warnings[0])), ["Fz", "C3", "vertex", "C4"])
    with pytest.raises(UserError, match=r"names Oz, but the channels of a\.csv are"):
        read(path, layout={"channels": ["C3", "Fz", "Oz"]})
    path = text(table({"time": TIMES, **{str(i + 1): x for i, x in enumerate(X)}, "marker": MARKERS}))
    assert_is_the_recording(read(path, layout={"channels": NAMES}))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            MUSE.replace("\n1700000005.0,", "\n1700000005.0,oops"),
            "line 642: the Fz 'oops.* is not a plain number",
        ),
        (MUSE.replace("\n1700000005.0,", "\n1700000005,0,"), "line 642 has more cells"),
        (MUSE.replace(".", ","), "line 2 has more cells"),
        (MUSE.replace("\n1700000005.0,", '\n1700000005.0,"'), "quote"),
        (MUSE.replace("\n1700000000.0,", "\nDIV/0!,"), "line 2: the timestamps 'DIV/0!'"),
        (MUSE.splitlines()[0], "has no rows of numbers"),
        (MUSE.replace("Marker0", "subject"), "several people"),
        (b"PK\x03\x04", "Save it as CSV"),
    ],
    ids=range(8),
)
def test_what_is_wrong_is_named(content, message, text):
    with pytest.raises(UserError, match=message):
        read(text(content))


def test_the_size_limit(text, monkeypatch):
    monkeypatch.setattr(cells, "TEXT_BYTES", 1000)
    with pytest.raises(UserError, match=r"Bytes in a\.csv"):
        read(text(MUSE))


def test_a_decoder_keeps_the_layout_and_takes_files_with_no_markers(text):
    layout = {"sfreq": RATE, "trigger": "cue"}
    trials = Files(
        path=text(table({**EEG, "cue": MARKERS})), layout=layout, events=["1", "2"], **AS_CUT
    ).load()
    np.testing.assert_allclose(trials.x[:], EPOCHS)
    windows = new_trials(trials.recipe, text(table(EEG), "b.csv"), step=0.5)
    np.testing.assert_allclose(windows.x[1], EPOCHS[0])


@pytest.mark.slow
def test_fuzzed_files(text):
    path = text("".join(SAVED["emotiv"].splitlines(keepends=True)[:8]))
    assert 0 < fuzz(path, 40, b',;\t\n\r" .-e09#%:\0\xffN') < 40


def test_real_exports(shared_data):
    old, *later = (read(shared_data / f"formats/openbci/gui-{v}.txt") for v in ("old", "v5", "v6"))
    for recording in (old, *later):
        assert (eeg(recording)[0][-1], recording.sfreq, recording.breaks, recording.warnings) == (
            "CH8",
            250,
            (),
            (),
        )
        np.testing.assert_array_equal(eeg(recording)[1][:, :2499], eeg(old)[1])
    assert eeg(old)[1][:2, 0].tolist() == pytest.approx([61379.36, 49492.89])
    muse = read(shared_data / "formats/muse/n170.csv")
    assert (eeg(muse)[0], muse.sfreq, muse.breaks, muse.warnings) == (
        ["TP9", "AF7", "AF8", "TP10"],
        256,
        (),
        (),
    )
    assert muse.cues["event"].value_counts().to_dict() == {"1": 108, "2": 89}

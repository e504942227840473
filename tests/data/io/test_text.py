import bz2
import gzip
import lzma
import zipfile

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
    heard,
    kinds,
    read,
    refused,
)

from eegdg import UserError
from eegdg.datasets.files import Files
from eegdg.decoder.inputs.new_trials import new_trials
from eegdg.io.formats.text import cells
from eegdg.io.formats.text.reader import read_text
from eegdg.io.layout import Layout
from eegdg.recording.recipe import Recipe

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
    assert_is_the_recording(read(path, layout=layout), ["CH1", "CH2", "CH3", "CH4"])
    path = text(MUSE.replace("Cz", "vertex"))
    assert_is_the_recording(read(path), ["Fz", "C3", "vertex", "C4"])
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


def test_compressed_text_is_found_and_read(text, tmp_path):
    for suffix, module in {"gz": gzip, "bz2": bz2, "xz": lzma}.items():
        assert_is_the_recording(read(text(module.compress(MUSE.encode()), f"{suffix}.csv.{suffix}")))
    with zipfile.ZipFile(tmp_path / "zip.csv.zip", "w") as archive:
        archive.writestr("zip.csv", MUSE)
    assert_is_the_recording(read(tmp_path / "zip.csv.zip"))
    text(MUSE, "gz.csv")
    names = [item.name for item in Files(path=tmp_path, people="one_per_file").items()]
    assert names == ["bz2.csv.bz2", "gz.csv", "xz.csv.xz", "zip.csv.zip"]
    with pytest.raises(UserError, match="truncated"):
        read(text(gzip.compress(MUSE.encode())[:-500], "cut.csv.gz"))


@pytest.mark.parametrize("rows", [12, 60])
def test_a_marker_column_that_the_header_lacks(rows, text, monkeypatch):
    monkeypatch.setattr("eegdg.io.formats.text.head._LINES", 50)
    lines = MUSE.splitlines()
    assert_is_the_recording(
        read(text("\n".join([*(line.rpartition(",")[0] for line in lines[:rows]), *lines[rows:], ""])))
    )


def test_a_header_that_lacks_its_first_name_is_refused(text):
    with pytest.raises(UserError, match="more cells"):
        read(text(table({**EEG, "marker": MARKERS}, index=True)[1:]), layout={"sfreq": RATE})


@pytest.mark.parametrize("joined", ["{}:781", "781;{}", '"{},781"', "{} 781", "{}.0:781.0", '"[{}, 781]"'])
def test_each_code_in_a_cell_is_an_event(joined, text):
    marks = [joined.format(code) if code == "1" else code for code in SPARSE]
    rows = table({"time": TIMES, **EEG}).splitlines()
    path = text("".join(f"{row},{mark}\n" for row, mark in zip(rows, ["Event Id", *marks], strict=True)))
    found = sorted(zip(*events(read(path)), strict=True))
    assert found == sorted([*zip(map(str, CODES), AT, strict=True), *(("781", at) for at in AT[CODES == 1])])


@pytest.mark.parametrize("sparse", [False, True])
def test_a_column_of_words_is_offered_as_the_classes(sparse, text):
    words = np.where(sparse & (COUNT % 640 > 0), "", np.where(COUNT < 640, "rest", "move"))
    path = text(table({"time": TIMES, **EEG, "activity": words}))
    assert events(read(path, layout=advised(read(path).warnings[0]))) == (["rest", "move"], [0, 640])


@pytest.mark.parametrize("device", ["cyton", "ganglion", "unicorn", "neurosity", "unknown"])
def test_channels_with_no_header_have_the_devices_numbers(device, text):
    dead, counter = np.zeros(1280), COUNT % 256
    signal = [dead, *X[1:], *([] if device in ("ganglion", "unknown") else -X)]
    table_of = {
        "cyton": [counter, *signal, *X[:3] / 1e3, *[dead] * 10, TIMES, MARKERS],
        "ganglion": [COUNT // 2 % 100, *signal, *[dead] * 8, TIMES, MARKERS],
        "unicorn": [*signal, *X[:3] / 1e3, *X[:3], dead + 80, COUNT + 9, dead + 1, TIMES, MARKERS],
        "neurosity": [COUNT % 32, *signal, SPARSE, TIMES * 1e3],
        "unknown": [counter, *signal, TIMES, MARKERS],
    }
    path = text(table(dict(enumerate(table_of[device])), header=False, sep="\t"))
    recording = read(path, layout=refused(path, "no header") if device == "unknown" else None)
    assert eeg(recording)[0] == [f"CH{i + 1}" for i in range(len(signal))]
    np.testing.assert_allclose(eeg(recording)[1], signal, atol=1e-3)
    assert (recording.sfreq, recording.breaks, events(recording)[1]) == (RATE, (), AT.tolist())


def test_a_bad_cell_shifts_no_channel_and_hides_no_clock(text):
    rows = table({"n": COUNT % 256, **EEG, "t": TIMES}, header=False)
    with pytest.raises(UserError, match="line 8: the value in column 1 'x7'"):
        read(text(rows.replace("\n7,", "\nx7,", 1)))
    assert refused(text(rows.replace("\n7,", "\n  \n,", 1)), "no header")["channels"][:2] == [
        "counter",
        "CH1",
    ]
    with pytest.raises(UserError, match="line 643: the timestamps 'x'"):
        read(text("# fs = 128\n" + MUSE.replace("\n1700000005.0,", "\nx,")))


def test_a_stored_decoder_keeps_its_numbering_and_its_scale(text):
    path = text(table({"m": MARKERS, **EEG}, header=False))
    layout = {"sfreq": RATE, "trigger": 1}
    assert eeg(read(path, layout=layout))[0] == ["CH1", "CH2", "CH3", "CH4"]
    assert eeg(heard(read_text, path, "a", Layout.of(Recipe(layout=layout, revision=2))))[0] == [
        "CH2",
        "CH3",
        "CH4",
        "CH5",
    ]
    former = heard(read_text, text("# unit: mV\n" + MUSE), "a", Layout(revision=2))
    assert_is_the_recording(former, notices=["former_scale"])


@pytest.mark.parametrize(
    ("notes", "title"),
    [
        ("", "{} (0.1 uV)"),
        ("", "{} [1e-7 V]"),
        ("", "{} in 0.1uV"),
        ("# uV per bit: 0.1\n", "{}"),
        ("# Scale factor (uV/count): 0.1\n", "{}"),
        ("# unit: mV, scale = 1e-4\n", "{}"),
        ("Gain;0,1 uV/bit\n", "{}"),
    ],
)
def test_a_stated_factor_is_applied(notes, title, text):
    scaled = {title.format(name): x * 10 for name, x in EEG.items()}
    assert_is_the_recording(read(text(notes + table({"time": TIMES, **scaled, "marker": MARKERS}))))


@pytest.mark.parametrize(
    ("shape", "header"), [((2, 200_000), False), ((4, 300), False), ((40, 3000), True), ((5, 2100), True)]
)
def test_too_many_columns_are_refused(shape, header, text):
    rows = (",".join(map(str, np.resize(X[i % 4].round(2), shape[1]))) + "\n" for i in range(shape[0]))
    names = ",".join(f"CH{i}" for i in range(shape[1])) + "\n" if header else ""
    with pytest.raises(UserError, match=r"column per channel"):
        read(text(names + "".join(rows)), layout={"sfreq": RATE})


FLAGGED = {
    "two columns of labels": table({"time": TIMES, **EEG, "label": COUNT // 640, "class": COUNT // 320}),
    "no EEG by name": table({"time": TIMES, "EMG1": X[0], "EMG2": X[1]}),
    "no EEG before the markers": table({"time": TIMES, "EMG1": X[0], "marker": MARKERS}),
    "no rate": table(EEG),
    "another rate": "# fs = 500\n" + MUSE,
    "no header": table({"t": TIMES, "u": TIMES, **EEG, "m": MARKERS, "n": MARKERS, "z": 0}, header=False),
}


@pytest.mark.parametrize("fault", FLAGGED)
def test_the_flag_of_a_refusal_works_when_pasted(fault, text):
    path = text(FLAGGED[fault])
    recording = read(path, layout=refused(path, "data.layout"))
    np.testing.assert_allclose(eeg(recording)[1][0], X[0], atol=1e-3)
    assert "marker" not in eeg(recording)[0]


@pytest.mark.parametrize("layout", [{"channels": "names"}, {"sfreq": "clock"}])
def test_the_flag_for_a_mistaken_layout_works_when_pasted(layout, text):
    path = text(table({**EEG, "time": COUNT / 250}))
    assert eeg(read(path, layout=refused(path, "data.layout", layout=layout)))[0] == NAMES


def test_the_flag_for_unnamed_channels_works_when_pasted(text):
    path = text(table({**EEG, "m": MARKERS}, header=False))
    layout = advised(read(path, layout={"sfreq": RATE, "trigger": 5}).warnings[0])
    assert_is_the_recording(read(path, layout=layout), ["CH1", "CH2", "CH3", "CH4"])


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


def test_markers_on_adjacent_rows_outlast_one_that_is_held(text):
    marks = np.zeros(1280, int)
    marks[AT], marks[AT + 1], marks[10:12] = 1, 3, 9
    found = events(read(text(table({"time": TIMES, **EEG, "marker": marks}))))
    assert found == (list("9" + "13" * 6), [10, *np.c_[AT, AT + 1].ravel()])


@pytest.mark.parametrize("title", ["eye_state", "event_name", "motion", "Status"])
def test_words_are_offered_as_the_classes_under_any_name(title, text):
    path = text(table({"time": TIMES, **EEG, title: np.where(COUNT < 640, "open", "closed")}))
    assert events(read(path, layout=advised(read(path).warnings[0]))) == (["open", "closed"], [0, 640])


@pytest.mark.parametrize("form", ["brainbit", "idle counter", "saved by pandas"])
def test_other_forms_of_brainflows_files(form, text):
    dead = np.zeros(1280)
    counter = dead if form == "idle counter" else COUNT % 256
    columns = [counter, *X, *[dead] * (5 if form == "brainbit" else 8), TIMES, MARKERS]
    path = text(table(dict(enumerate(columns)), header=form == "saved by pandas"))
    layout = refused(path, "no header") if form == "idle counter" else None
    assert_is_the_recording(read(path, layout=layout), ["CH1", "CH2", "CH3", "CH4"])


@pytest.mark.parametrize("source", ["annotations", "listing"])
@pytest.mark.parametrize("evidence", ["time", "counter", "empty rows"])
def test_events_from_another_file_keep_their_samples_after_a_gap(evidence, source, text):
    frame, lost = pd.DataFrame({evidence: TIMES if evidence == "time" else COUNT, **EEG}), np.r_[400:600]
    if evidence == "empty rows":
        frame = frame[NAMES].assign(battery=90)
        frame.loc[lost, NAMES] = np.nan
    path = text(table(frame if evidence == "empty rows" else frame.drop(lost)))
    rows, layout = {"onset": AT / RATE, "label": CODES}, {"sfreq": RATE}
    if source == "listing":
        recording = read(text(table({"file": "a.csv", **rows}), "list.csv"), layout=layout)
    else:
        recording = read(path, annotations=text(table(rows), "events.csv"), layout=layout)
    names, samples = events(recording)
    assert (names, kinds(recording)) == (list("12121"), ["events_in_gap"])
    np.testing.assert_array_equal(eeg(recording)[1][:, np.array(samples, int)], X[:, np.delete(AT, 2)])


def test_a_resolution_is_not_applied_to_decimal_microvolts(text):
    assert_is_the_recording(read(text("# Unit: uV\n# Resolution: 0.25 uV\n" + MUSE)))


def test_empty_cells_of_markers_that_the_header_lacks(text):
    assert_is_the_recording(read(text(table({"time": TIMES, **EEG, "m": SPARSE}).replace(",m\n", "\n"))))

import numpy as np
import pandas as pd
import pytest
from recording_files import AS_STORED, EVENTS, make_raw, save

from eegdg import UserError
from eegdg.datasets.files import Files

CLEAN = (
    "file,subject,session,label,mood\n"
    "rec/a.fif,010,1,détente,2.5\n"
    "rec/b.fif,010,2,stress,7.25\n"
    "rec/c.fif,8,1,stress,6\n"
)
SEMICOLONS = CLEAN.replace(",", ";")
SAVED = {
    "decimal comma": SEMICOLONS.replace("2.5", "2,5").replace("7.25", "7,250").encode("cp1252"),
    "quoted comma": CLEAN.replace("2.5", '"2,5"').replace("7.25", '"7,25"').encode(),
    "excel text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "mark": CLEAN.encode("utf-8-sig"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "case": CLEAN.replace("file,subject", "File Name,SUBJECT_ID")
    .replace("c.fif,8,1,s", "C.FIF,8,1,S")
    .encode(),
    "empty rows": CLEAN.replace("\n", ",,\n\n,,,,\n").encode(),
    "title": f'sep=;\nRecording\nMood "study", 2024;;\n\n{SEMICOLONS}'.encode(),
    "spaces": CLEAN.replace(",", " , ").replace("rec/", "rec\\").encode(),
    "floats and notes": (CLEAN.replace(",1,", ",1.0,") + "# rated on the day\n").encode(),
    "kept zeros": CLEAN.replace("010", '="010"').encode(),
    "pandas index": "".join(f"{i - 1 if i else ''},{row}\n" for i, row in enumerate(CLEAN.split())).encode(),
}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for seed, name in enumerate("abc"):
        save(make_raw(seed, events="12", seconds=12 + 2 * seed), folder / "rec" / f"{name}.fif")
    return folder


def load(study, content, **options):
    (study / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return Files(path=study / "table.csv", **{**AS_STORED, "window": None, **options}).load()


def test_each_row_labels_a_whole_recording(study):
    trials = load(study, CLEAN, sliding=(4, 4))
    assert trials.classes == ("détente", "stress")
    rows = trials.table[["subject", "session", "onset", "y_label"]].values.tolist()
    assert rows[3:6] == [["8", "1", 12, 1], ["010", "1", 0, 0], ["010", "1", 4, 0]]
    np.testing.assert_allclose(
        trials.x[5], make_raw(0, events="12", seconds=12).get_data()[:, 512:1024] * 1e6, atol=1e-4
    )
    assert load(study, CLEAN).x.shape == (3, 6, 12 * 128)


def test_ratings_apply_to_a_recording_or_to_its_events(study):
    assert load(study, CLEAN, ratings={"Mood": 6}).y.tolist() == [0, 0, 1]
    table = "file,subject,mood\nrec/a.fif,1,2\nrec/b.fif,1,9\n"
    trials = load(study, table, ratings={"mood": 5}, events=["1", "2"], window=(0, 4))
    assert trials.table[["run", "onset", "rating_mood"]].values.tolist()[1:3] == [["1", 7, 2], ["2", 2, 9]]
    assert load(study, table, events=EVENTS, window=(0, 4)).y.tolist() == [0, 1, 0, 1]


def test_rows_with_onsets_are_trials(study):
    trials = load(study, "path,Onset (s),duration,class\nrec/a.fif,6,3,b\nrec/a.fif,0.5,3,a\n")
    assert (trials.x.shape, trials.table["onset"].tolist(), trials.y.tolist()) == (
        (2, 6, 384),
        [0.5, 6],
        [0, 1],
    )


@pytest.mark.parametrize("number", ["1,200.25", "1.200,25", "1 200,25"])
def test_a_number_with_both_marks_is_not_ambiguous(number, study):
    trials = load(study, SEMICOLONS.replace("7.25", number), ratings={"mood": 5})
    assert trials.table["rating_mood"].max() == 1200.25


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(form, study):
    for options in ({}, {"ratings": {"mood": 5}}):
        clean, saved = load(study, CLEAN, **options), load(study, SAVED[form], **options)
        pd.testing.assert_frame_equal(saved.table, clean.table)
        assert saved.targets == clean.targets
        np.testing.assert_array_equal(saved.x[:], clean.x[:])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("2.5", "2,5"), "line 2 has more cells"),
        (CLEAN.replace("2.5", '"2,500"'), "line 2: the mood '2,500' is ambiguous"),
        (SEMICOLONS.replace("2.5", "2,5").replace("7.25", "7.250"), "line 3: the mood '7.250' is ambiguous"),
        (CLEAN.replace("7.25", "high"), "line 3: the mood 'high' is not a plain number"),
        (CLEAN.replace("7.25", "n/a"), "no mood on line 3"),
        (CLEAN.replace(",8,", ",,"), "no subject on line 4"),
        (CLEAN.replace("b.fif", "x.fif"), r"line 3: there is no file rec/x\.fif"),
        (CLEAN.replace("b.fif,010,2", "a.fif,010,1"), "twice, on lines 2, 3"),
        (CLEAN.replace("c.fif", "a.fif"), "Duplicate recording"),
        (CLEAN.replace("label", "Mood"), "two columns named mood"),
        (CLEAN.replace("mood", "stress"), "data.ratings names mood"),
        (CLEAN.replace("2.5", '"2.5'), "quote is never closed"),
        (CLEAN.replace("file", "thing"), "no header with a column named file"),
        (CLEAN.split()[0], "lists no recording"),
        ("file,onset,mood\nrec/a.fif,2000,1\n", "Onsets are in seconds"),
        (b"PK\x03\x04", "Save it as CSV"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(content, message, study):
    with pytest.raises(UserError, match=message):
        load(study, content, ratings={"mood": 5})


@pytest.mark.parametrize(
    ("more", "message"),
    [("\nrec/a.fif" * 1_048_577, "Rows in"), ("," * 20_000, "Columns in")],
    ids=["long", "wide"],
)
def test_a_table_past_the_limits_is_refused_before_it_is_split(more, message, study):
    with pytest.raises(UserError, match=f"{message} .* is over the limit"):
        load(study, "file" + more)

import pytest

from eegdg import UserError
from eegdg.config.tasks import task_named
from eegdg.core.notices import collected
from eegdg.datasets.files import Files


def found(folder, names, path="", task="diagnosis", **options):
    """Each file's subject and label, and the kinds of the notices. No signal is read, so files are empty."""
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    files = Files(path=folder / path, **options)
    files._task = task_named(task)
    with collected() as notices:
        items = [(item.ids["subject"], *item.marks.get("event", ())) for item in files.items()]
    return items, [notice.kind for notice in notices]


def test_participants_tsv(tmp_path):
    names = [f"sub-0{n}/eeg/sub-0{n}_task-rest_eeg.edf" for n in (1, 2, 3)]
    rows = "participant_id\tsex\tGroup\nsub-01\tF\tAD\nsub-02\tM\tHC\nsub-03\tM\tn/a\n"
    (tmp_path / "participants.tsv").write_text(rows)
    assert found(tmp_path, names) == ([("01", "AD"), ("02", "HC")], ["subject_left_out", "inferred_labels"])
    assert found(tmp_path, names, task=None, labels="sex") == ([("01", "F"), ("02", "M"), ("03", "M")], [])
    assert found(tmp_path, names, task=None)[0] == [("01",), ("02",), ("03",)]
    (tmp_path / "task-rest_events.tsv").write_text("onset\tgroup\n1\ta\n")
    assert found(tmp_path, names, labels="group")[0] == [("01",), ("02",), ("03",)]
    with pytest.raises(UserError, match=r"has no column mood\. Its columns are participantid, sex, group"):
        found(tmp_path, names, labels="mood")


def test_a_table_of_people_beside_the_files(tmp_path):
    names = [f"P{n}_{run}.edf" for n in (1, 2, 10, 11) for run in (1, 2)]
    (tmp_path / "info.csv").write_text("Subject,Gender,Good\nP01,F,0\nP02,M,1\nP10,F,1\nP11,M,0\n")
    items, kinds = found(tmp_path, names)
    assert (items[::2], kinds) == (
        [("P01", "0"), ("P02", "1"), ("P10", "1"), ("P11", "0")],
        ["inferred_labels"],
    )
    assert found(tmp_path, names, "P{subject}_1.edf")[0] == [("1", "0"), ("2", "1"), ("10", "1"), ("11", "0")]
    (tmp_path / "info.csv").write_text("Subject,Smokes,Good\nP01,y,0\nP02,n,1\nP10,y,1\nP11,n,0\n")
    with pytest.raises(UserError, match="does not show which column is the class"):
        found(tmp_path, names)


def test_class_folders(tmp_path):
    flat = found(tmp_path / "a", ["controls/1.edf", "patients/1.edf"], people="one_per_file")
    assert flat == ([("controls/1", "controls"), ("patients/1", "patients")], ["inferred_labels"])
    names = [f"{g}/{p}/{n}.edf" for g in ("hc", "mdd") for p in "xy" for n in (1, 2)]
    assert found(tmp_path / "b", names, people="as_named")[0][1:3] == [("hc/x", "hc"), ("hc/y", "hc")]
    for folder, groups in {
        "c": ("ann", "bob"),
        "d": ("train", "test"),
        "e": ("control1", "control2"),
    }.items():
        count = 2 if folder == "c" else 5
        names = [f"{group}/{n}.edf" for group in groups for n in range(count)]
        items, _ = found(tmp_path / folder, names, people="one_per_file")
        assert {len(item) for item in items} == {1}

import re
import shlex

import numpy as np
import pytest
from recording_files import save_arrays

from eegdg import UserError
from eegdg.cli.arguments import split
from eegdg.config.tasks import task_named
from eegdg.core.notices import collected
from eegdg.datasets.files import Files


def subjects(folder, names, given="", task=None, **options):
    """No signal is read, so only array files have any content."""
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        save_arrays(folder / name, samples=8) if name.endswith(".npz") else (folder / name).touch()
    files = Files(**{"path": folder / given, **options})
    files._task = task_named(task)
    with collected() as notices:
        found = {item.ids["subject"] for item in files.items()}
    assert not [notice for notice in notices if notice.kind != "inferred_labels"]
    return found


def offered(error):
    """The options that the flags in a message give, as a shell would pass them."""
    flags = re.findall(r"--data\.\w+=(?:'[^']*'|\w+)", str(error.value))
    pairs = split(shlex.split(" ".join(flags)), [])[1]
    return [{key.removeprefix("data."): value} for key, value in pairs]


def grid(text, first=(1, 2, 3), second=(1, 2)):
    return [text.format(a, b) for a in first for b in second]


NAMES = ("ann", "bob", "cyd")
CLINIC = grid("controls/p0{}_rec{}.edf") + grid("patients/p0{}_rec{}.edf", (4, 5, 6))
RESTARTED = grid("H_S{}_{}.edf", second=("EC", "EO")) + grid("MDD_S{}_{}.edf", second=("EC", "EO"))


@pytest.mark.parametrize(
    ("names", "path", "task", "message", "counts"),
    [
        (CLINIC, "", "diagnosis", "do not say who is who", [6, 12, 1]),
        (CLINIC, "{label}/*.edf", None, "do not say who is who", [6, 12, 1]),
        (CLINIC, "{label}/{subject}.edf", None, "p01_rec1, p01_rec2 look like", [6, 12]),
        (grid("my study/S00{0}/S00{0}R0{1}.edf"), "**/*.edf", None, "do not say", [3, 6, 1]),
        (
            grid("hc/day{1}/p{0}.edf") + grid("mdd/day{1}/p1{0}.edf"),
            "",
            "diagnosis",
            "do not say",
            [6, 12, 1],
        ),
        (grid("{}_{}.npz", ("ann", "bo", "cy")), "", None, "do not say", [3, 6, 1]),
        (grid("Subject0{}_{}.edf"), "{subject}.edf", None, "Subject01_1, Subject01_2 look like", [3, 6]),
        (grid("{}_{}.edf", NAMES, "12345"), "{subject}.edf", None, "ann_1, ann_2, ann_3 and", [3, 15]),
        (grid("A0{}{}.edf", "1234", "TE"), "{subject}.edf", None, "A01E, A01T look like", [8]),
        (grid("0{}_{}.edf", second=("open", "shut")), "{subject}.edf", None, "look like", [3, 6]),
        (grid("{1}_{0}.edf", NAMES, ("pre", "post")), "{subject}.edf", None, "post_ann, pre_ann", [3, 6]),
        (["ann_2021-03-04.edf", "ann_20210511.edf", "bo.edf"], "{subject}.edf", None, "look like", [3]),
        (["ann.edf", "ann (1).edf", "bo.edf"], "{subject}.edf", None, "look like", [3]),
        (grid("S{}R{}.edf"), "S*R{run}.edf", None, "do not say", [3, 6, 1]),
        (grid("day{1}/{0}.edf", NAMES), "day{session}/*.edf", None, "do not say", [3, 6, 1]),
        (["ann.edf", "bo_again.edf"], "", None, "do not say", [2, 1]),
        (grid("{1}/{0}.edf", second=("controls", "patients")), "*/{subject}.edf", None, "both", [6, 3]),
        (grid("{1}/{0}.edf", second=("sick", "well")), "{label}/{subject}.edf", "diagnosis", "both", [6, 3]),
        (
            grid("{1}{0}.edf", "12", "ab") + grid("{1}{0}.edf", "34", "b"),
            "{label:1}{subject}.edf",
            None,
            "both",
            [6, 4],
        ),
        (RESTARTED, "{label}_S{subject}_*.edf", None, "Subject 1 is in both H and MDD", [6, 3]),
        (RESTARTED, "*_S{subject}_{label}.edf", None, "Subject 1 is in both H and MDD", [6, 3]),
        (
            grid("control-0{}-run{}.edf") + grid("case-0{}-run{}.edf"),
            "*-{subject}-*.edf",
            None,
            "both",
            [6, 3],
        ),
        (["S01_a.edf", "s1_b.edf", "S-1_c.edf", "S2_a.edf"], "{subject}_?.edf", None, "spelling", [2, 4]),
    ],
)
def test_a_doubt_is_refused_and_each_flag_settles_it(names, path, task, message, counts, tmp_path):
    with pytest.raises(UserError, match=message) as error:
        subjects(tmp_path, names, path, task)
    assert [len(subjects(tmp_path, [], path, task, **options)) for options in offered(error)] == counts


@pytest.mark.parametrize(
    ("names", "path", "task", "count"),
    [
        (["only.edf"], "", None, 1),
        (grid("day{}/run{}.edf"), "day{session}/*.edf", None, 1),
        (grid("{}{}.edf", ("H", "AD", "FTD"), range(5)), "{subject}.edf", None, 15),
        (grid("site{}_{}.edf", range(4), range(5)), "{subject}.edf", None, 20),
        (grid("sub-{}{}.edf", "ABCD"), "sub-{subject}.edf", None, 8),
        ([f"{number * 2654435761 % 16**6:06x}.edf" for number in range(1, 200)], "{subject}.edf", None, 199),
        (["day1.edf", "day2.edf"], "day{session}.edf", None, 1),
        (grid("sub-0{}_run{}.npz"), "", None, 3),
        (["s1.npz", "2.npz", "ann.npz"], "", None, 3),
        (grid("day{1}/s{0}.edf"), "*/s{subject}.edf", None, 3),
        (grid("Subject0{}_{}.edf"), "Subject{subject}_{label}.edf", "diagnosis", 3),
        (grid("{1}/{0}.edf", second=("rest", "maths")), "{label}/{subject}.edf", "diagnosis", 3),
        (grid("{1}/{0}.edf", second=("happy", "sad"))[1:], "{label}/{subject}.edf", None, 3),
        (CLINIC, "{label}/{subject}_*.edf", "diagnosis", 6),
        (["1_1.edf", "11.edf", "1_2.edf"], "{subject}.edf", None, 3),
    ],
)
def test_names_that_say_who_is_who_pass_without_a_word(names, path, task, count, tmp_path):
    assert len(subjects(tmp_path, names, path, task)) == count


def test_a_second_flag_keeps_the_first(tmp_path):
    names, path = ["hc/1_a.edf", "hc/01_b.edf", "mdd/1_a.edf"], "{label}/{subject}_*.edf"
    with pytest.raises(UserError, match="both hc and mdd") as error:
        subjects(tmp_path, names, path, people="any_spelling")
    assert subjects(tmp_path, [], path, **offered(error)[0]) == {"hc/1", "mdd/1"}


def test_tables(tmp_path):
    def listed(text, **options):
        (tmp_path / "list.csv").write_text(text)
        return subjects(tmp_path, ["a.edf", "b.edf"], "list.csv", **options)

    for text, message, people in [
        ("file,label\na.edf,x\nb.edf,y", "do not say who is who", {"a", "b"}),
        ("file,subject,label\na.edf,1,ADHD\nb.edf,1,control", "in both", {"ADHD/1", "control/1"}),
        ("file,subject,label\na.edf,p7,x\nb.edf,P07,y", "only in spelling", {"p7"}),
    ]:
        with pytest.raises(UserError, match=message) as error:
            listed(text)
        assert listed(text, **offered(error)[0]) == people


def test_a_tables_absolute_paths_do_not_become_ids(tmp_path):
    (tmp_path / "list.csv").write_text(f"file,label\n{tmp_path}/p1/a.edf,x\n{tmp_path}/p2/a.edf,y")
    assert subjects(tmp_path, ["p1/a.edf", "p2/a.edf"], "list.csv", people="one_per_file") == {"p1/a", "p2/a"}


def test_arrays_whose_ids_start_again(tmp_path):
    for name in ("controls", "patients"):
        save_arrays(tmp_path / f"groups/{name}.npz", subject=np.repeat([1, 2], 4))
    with pytest.raises(UserError, match="Subject 1 is in both controls and patients"):
        subjects(tmp_path, [], "groups")
    assert len(subjects(tmp_path, [], "groups", people="per_group")) == 4
    save_arrays(tmp_path / "all.npz", subject=[1, 2] * 4, y=np.repeat(["control", "patient"], 4))
    with pytest.raises(UserError, match="subject 1 has the labels control, patient") as error:
        Files(path=tmp_path / "all.npz").load()
    assert len(Files(path=tmp_path / "all.npz", **offered(error)[0]).load()) == 8


def test_looking_at_files_reports_the_doubt(tmp_path):
    subjects(tmp_path, ["a.edf", "b.edf"], people="one_per_file")
    files = Files(path=tmp_path)
    with collected() as notices:
        assert len(files.items(training=False)) == 2
    assert [notice.kind for notice in notices] == ["who_is_who"]

"""Every kind of notice has an entry in the manual, and a warning leads to its entry."""

import ast
import re
from pathlib import Path

import pytest
from pages import Page
from run_folders import numbered, predictions, write_run

from eegdg import Notice, Result
from eegdg.cli.commands import explain
from eegdg.cli.main import main
from eegdg.cli.summary import print_result
from eegdg.core.notices import Notices, warn
from eegdg.datasets.study_name import UNNAMED, study_name
from eegdg.preprocessing.study.assembly import condensed
from eegdg.report.run_report import write_report
from eegdg.report.warning_lines import WHERE_TO_LOOK, warning_lines

ROOT = Path(__file__).parents[2]
#: The kinds that the source computes, by file and expression. Any other such expression fails the test.
COMPUTED = {
    ("registry", "kind"): {"left_out", "steps_aside"},
    ("monitor", "kind"): {"dead_channel", "noisy_channel"},
    ("survey", "f'{fault}_channel'"): {"noisy_channel", "bridged_channel"},
    ("combined", "f'lost_{what}'"): {"lost_channels", "lost_classes"},
    ("task_hints", "LOOKS_LIKE + apparent.task"): {"looks_like_TASK"},
    ("finished_run", "NOT_DRAWN"): {"not_drawn"},
    ("notices", "value['kind']"): set(),
}


def raised_kinds():
    kinds = set()
    for path in [*ROOT.glob("eegdg/**/*.py"), *ROOT.glob("plugins/eegdg_methods/**/*.py")]:
        source = path.read_text(encoding="utf-8")
        for node in ast.walk(ast.parse(source)) if "Notice(" in source else ():
            if isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] == "Notice":
                kind = node.args[0]
                if isinstance(kind, ast.Constant):
                    kinds.add(kind.value)
                elif not ast.unparse(kind).endswith(".kind"):  # which passes another notice's kind on
                    kinds |= COMPUTED[path.stem, ast.unparse(kind)]
    return kinds


def test_the_page_has_one_entry_for_each_kind_that_is_raised_and_no_other():
    headings = re.findall(r"(?m)^### (.*)", (ROOT / "docs/reference/notices.md").read_text(encoding="utf-8"))
    assert sorted(headings) == sorted(raised_kinds())
    assert all(len(text.split()) > 8 for text in explain.entries().values())


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        ("flat_channel", "no signal"),
        ("[Flat-Channel]", "no signal"),
        ("looks_like_p300", "looks like a task"),
    ],
)
def test_explain_prints_one_entry(typed, said, capsys):
    assert main(["explain", typed]) == 0
    printed = capsys.readouterr().out
    assert said in printed and "#" not in printed


def test_explain_offers_the_nearest_kind(capsys):
    assert main(["explain", "flat_chanel"]) == 2
    assert "Did you mean 'flat_channel'?" in capsys.readouterr().err


def flat(subject):
    return Notice("flat_channel", f"Subject {subject} (s{subject}.edf) has a flat channel: C3.", "Mend it.")


def test_repeated_warnings_share_a_line_and_different_facts_do_not():
    aside = [Notice("steps_aside", f"losses.{name} steps aside.") for name in "abc"]
    files = [Notice("unclosed_file", f"{name}.edf was not closed properly.") for name in "abc"]
    lines = warning_lines([flat(1), *aside, flat(2), flat(3), *files])
    assert lines[0].endswith("of this kind, for subject 1, 2, 3. Mend it. [flat_channel]")
    assert lines[1:4] == [f"Warning: {notice} [steps_aside]" for notice in aside]
    assert "for file a.edf, b.edf, c.edf." in lines[4] and lines[5:] == [WHERE_TO_LOOK]
    assert warning_lines([]) == []


def test_the_shared_line_counts_the_subjects_that_a_dataset_has_summed_up():
    line, _ = warning_lines(condensed(map(flat, range(1, 98))))
    assert "11, 12 and 85 more." in line


def test_a_command_sums_up_its_warnings_also_when_it_fails(monkeypatch, capsys):
    def run(argv):
        for subject in range(5):
            warn(flat(subject))
        raise explain.UserError("It failed.")

    monkeypatch.setattr(explain, "run", run)
    assert main(["explain"]) == 2
    warning, *rest = capsys.readouterr().err.splitlines()
    assert "subject 0, 1, 2, 3, 4." in warning and rest == [WHERE_TO_LOOK, "eegdg: It failed."]


def test_the_summary_of_97_people_fits_a_screen_and_the_report_has_every_warning(tmp_path, capsys):
    notices = Notices(map(flat, range(1, 98)))
    right = [12] * 97
    right[40], right[70] = 3, 19
    write_run(
        tmp_path, predictions(numbered(right)), notices=notices.to_json(), warnings=list(map(str, notices))
    )
    print_result(Result(tmp_path))
    said = capsys.readouterr().out
    assert said.startswith("Above chance.") and len(said.splitlines()) <= 28 and said.count("Warning") == 1
    rows = re.findall(r"(?m)^ (\d+|mean) ", said)
    assert (rows[0], rows[-2:]) == ("41", ["71", "mean"]) and "91 more in the report" in said
    page = Page(write_report(tmp_path)).text
    assert page.count("[flat_channel]") == 97 and WHERE_TO_LOOK in page


@pytest.mark.parametrize(
    ("folder", "name"),
    [
        ("stroke/data", "stroke"),
        ("stroke/Raw EEG/sub-", "stroke"),
        ("stroke/S", "stroke"),
        ("stroke/data2", "data2"),
        ("stroke/pilot_data", "pilot_data"),
        ("ann/data/eeg", UNNAMED),
    ],
)
def test_a_study_is_named_after_the_last_folder_that_says_something(folder, name, tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "ann"))
    assert study_name(tmp_path / folder) == name

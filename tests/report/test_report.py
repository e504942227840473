import json
import shlex

import matplotlib
import numpy as np
import pandas as pd
import pytest
from pages import Page, svg_texts
from run_folders import AWKWARD, numbered, predictions, write_run

from eegdg import Notice, Result, UserError
from eegdg.cli.summary import print_result
from eegdg.report.charts.run import curves_chart
from eegdg.report.output import check_free
from eegdg.report.run_report import report_figures, write_report
from eegdg.report.wording import fact_lines, printable
from eegdg.results.metrics import summarise
from eegdg.results.run_folder import RunFolder
from eegdg.results.schema import Facts


def curve(stage, **columns):
    return {"model": 0, "stage": stage, "epoch": [0, 1], **columns}


@pytest.mark.slow
def test_the_report_holds_the_score_and_all_that_goes_with_it(tmp_path, monkeypatch):
    monkeypatch.setenv("EEGDG_FIGURES", "svg")
    write_run(
        tmp_path,
        predictions(numbered([12, 14, 16])),
        access="transductive",
        lookahead=True,
        warnings=["Channel C3 of subject 2 is flat."],
        command="eegdg fit --out 'my run'",
        versions={"torch": "2.13"},
        published={"accuracy": 0.8636, "access": "none", "note": "Table 2."},
        curves={"fold1-seed0": curve("train", **{"loss/coral": [2, 1], "validation/accuracy": [0.5, 0.6]})},
    )
    page = Page(write_report(tmp_path))
    # 70 +- 4.303 * 10 / sqrt(3)
    wanted = ["Accuracy 70.0% 95% interval over 3 subjects: 45.2 to 94.8%", "Chance 50.0%"]
    wanted += ["Published 86.4% access: none", "Table 2. This run's access is transductive"]
    wanted += [
        *fact_lines(Facts("transductive", "none", True)).values(),
        "C3 of subject 2",
        "--out 'my run'",
        "torch 2.13",
    ]
    wanted += [
        "loss: coral",
        "validation accuracy (%)",
        "Confusion matrix",
        "Calibration",
        "Subject 3: 80.0%",
    ]
    assert [text for text in wanted if text not in page.text] == []
    assert "Simulated" not in page.text and "Incomplete" not in page.text
    assert not page.links and not page.tags & {"script", "link"}


@pytest.mark.slow
def test_a_report_of_400_classes_is_small_and_shows_each_cell(tmp_path):
    classes = [f"c{index:03}" for index in range(400)]
    write_run(tmp_path, predictions(numbered([300, 300]), trials=400, classes=classes))
    assert write_report(tmp_path).stat().st_size < 500_000
    figure = report_figures(tmp_path)["confusion"]
    expected = np.eye(400)
    expected[300:] = np.roll(expected[300:], 1, axis=1)
    [axes] = figure.chart.sheet.axes
    np.testing.assert_array_equal(axes.images[0].get_array(), expected)
    assert [tick.get_text() for tick in axes.get_yticklabels()] == [classes[i] for i in axes.get_yticks()]


def test_figures_stand_alone_and_show_the_right_values(tmp_path):
    write_run(tmp_path, predictions(numbered([15, 5])), simulated=True)
    figures = report_figures(tmp_path)
    assert list(figures) == ["subjects", "confusion", "calibration"]
    assert all("Simulated data" in svg_texts(figure.svg) for figure in figures.values())
    assert "Simulated data." in Page(write_report(tmp_path)).texts
    cells = [text for text in svg_texts(figures["confusion"].svg) if text[0].isdigit()]
    assert cells == ["55%", "11", "45%", "9", "55%", "11", "45%", "9"]
    [axes] = figures["subjects"].chart.sheet.axes
    assert axes.collections[-1].get_offsets().tolist() == [[0, 75], [1, 25]]


@pytest.mark.slow
def test_figures_are_saved_for_a_journal_whatever_the_users_settings(tmp_path, monkeypatch):
    monkeypatch.delenv("EEGDG_FIGURES")
    folder = write_run(tmp_path, predictions({"$a_1$": 15}, classes=("$\\oops$", "_b"))) / "report"
    folder.mkdir()
    (folder / "subjects.png").write_text("mine")
    with matplotlib.rc_context({"text.usetex": True, "savefig.bbox": "tight", "pdf.fonttype": 3}):
        before = matplotlib.rcParams.copy()
        write_report(tmp_path)
        assert dict.__eq__(matplotlib.rcParams, before)  # plain access would pick a backend
    assert len(list(folder.iterdir())) == 9 and (folder / "subjects.png").read_text() == "mine"
    assert {"$\\oops$", "_b"} <= set(svg_texts((folder / "confusion.svg").read_text()))
    pdf = (folder / "confusion.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf and b"/MediaBox [ 0 0 252 " in pdf
    assert int.from_bytes((folder / "confusion.png").read_bytes()[16:20]) == 3.5 * 300
    check_free(folder, ["confusion.svg", "confusion.pdf", "confusion.png"])


def test_seeds_and_windows_do_not_narrow_a_subjects_interval(tmp_path):
    plain = write_run(tmp_path / "plain", predictions({"1": 15}))
    seeded = predictions({"1": [14, 16]}, seeds=(0, 1))
    many = write_run(tmp_path / "many", pd.concat([seeded, seeded.assign(window=1)]))
    estimates = [RunFolder.open(run).scores.subject_estimates("accuracy") for run in (many, plain)]
    assert estimates[0] == estimates[1]
    assert "over the trials of one subject: 53.1 to 88.8%" in Page(write_report(many)).text


def test_unbalanced_classes_one_class_and_unlabelled_subjects(tmp_path):
    frame = predictions(numbered([20, 20, 20]))
    frame.loc[frame["subject"] == "2", "label"] = "left"
    frame.loc[frame["subject"] == "3", "label"] = ""
    page = Page(write_report(write_run(tmp_path, frame)))
    assert "commonest class gives 75.0% accuracy" in page.text and "only one class" in page.text
    assert [row[:4] for row in page.tables[1][2:]] == [["2", "20", "50.0", "n/a"], ["3", "0", "n/a", "n/a"]]


def test_each_target_has_its_own_figures(tmp_path):
    two = predictions({"1": 18}, classes=("low", "high"), target="valence")
    four = predictions({"1": 10}, classes=tuple("abcd"), target="../x")
    write_run(tmp_path, pd.concat([two, four]))
    page = Page(write_report(tmp_path))
    assert (
        page.tables[0][1] == ["Accuracy (%)", "70.0", "n/a", "90.0", "50.0"] and "Chance 37.5%" in page.text
    )
    names = list(report_figures(tmp_path))
    assert len(names) == 5 and not any("/" in name for name in names)


def test_curves_pool_the_subjects_of_a_personal_stage(tmp_path):
    curves = {f"f{i}": curve(f"tune-{i}", **{"loss/ce": [i, np.inf]}) for i in (1, 3)}
    curves |= {"f0": curve("pre", **{"loss/ce": [1, 1]}), "empty": {"model": [], "stage": [], "epoch": []}}
    write_run(tmp_path, predictions({"1": 9}), curves=curves, config={"stages": {"pre": {}, "tune": {}}})
    svg = curves_chart(RunFolder.open(tmp_path).curves()).figure("", "").svg
    assert [text for text in svg_texts(svg) if "loss" in text] == ["pre, loss: ce", "tune, loss: ce"]
    assert "nan" not in svg and "inf" not in svg


def test_a_run_with_no_finished_fold_says_so(tmp_path):
    failed = [{"job": "fold1-seed0", "log": "folds/fold1-seed0/job.log", "error": "The loss is NaN."}]
    write_run(tmp_path, predictions({"1": 1})[:0], complete=False, failed=failed)
    text = Page(write_report(tmp_path)).text
    assert "Incomplete run." in text and "fold1-seed0: The loss is NaN." in text and "Accuracy n/a" in text


def test_users_text_stays_text(tmp_path):
    frame = predictions(dict.fromkeys(AWKWARD, 12), classes=AWKWARD)
    folder = write_run(
        tmp_path / "<b>", frame, warnings=AWKWARD, command=AWKWARD[0], config={"x": AWKWARD[0]}
    )
    page = Page(write_report(folder))
    assert "script" not in page.tags and page.texts[0].startswith("<b>")
    assert {row[0] for row in page.tables[1][1:]} == {printable(text, keep="\n") for text in AWKWARD}
    assert "=1+1" in svg_texts(report_figures(folder)["confusion"].svg)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "Upgrade"),
        ({"subjects": {"1": {"accuracy": "x"}}}, "damaged"),
        ({"data": {}}, "damaged"),
        ({"warnings": 5}, "damaged"),
        ({"notices": [{}]}, "damaged"),
    ],
)
def test_a_damaged_or_newer_run_is_named(tmp_path, change, message):
    path = write_run(tmp_path, predictions({"1": 9})) / "results.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(UserError, match=message):
        write_report(tmp_path)


@pytest.mark.parametrize("kind", ["flat_channel", "other"])
def test_each_notice_is_shown_once(tmp_path, kind, capsys):
    notice = Notice("flat_channel", "C3 is flat.", "Leave it out.")
    stored = {"notices": [vars(notice)]} if kind == notice.kind else {}
    write_run(tmp_path, predictions({"1": 9}), warnings=[notice], published=None, **stored)
    assert [(each, each.kind) for each in Result(tmp_path).notices] == [(notice, kind)]
    print_result(Result(tmp_path))
    assert capsys.readouterr().out.count(notice) == Page(write_report(tmp_path)).text.count(notice) == 1


def test_a_users_own_metric_is_scored_and_shown(tmp_path, capsys):
    frame = predictions(numbered([9, 12]))
    scores = summarise(frame, {"label": ["left", "right"]}, {"hits": lambda y, p: (p.argmax(1) == y).sum()})
    write_run(tmp_path, frame, metrics=scores.metrics, subjects=scores.subjects, published=None)
    # 10.5 +- 12.706 * 1.5, with no limits
    assert Page(write_report(tmp_path)).tables[0][-1] == ["hits", "10.500", "\N{MINUS SIGN}8.559 to 29.559"]
    print_result(Result(tmp_path))
    assert "10.500" in capsys.readouterr().out


def test_predictions_that_lost_rows_are_refused_and_written_anew(tmp_path):
    frame = predictions({"1": 9})
    RunFolder.write(tmp_path, RunFolder.open(write_run(tmp_path, frame)).results, frame)
    write_report(tmp_path)
    assert RunFolder.open(tmp_path).is_reported
    path = tmp_path / "predictions.csv"
    whole = path.read_text()
    for text, cause in (
        ("".join(whole.splitlines(True)[:11]), "10 rows, but 20"),
        (whole.replace(",", ";"), "no column"),
    ):
        path.write_text(text)
        with pytest.raises(UserError, match=f"{cause}.*Run its `fit` again"):
            len(Result(tmp_path).predictions)
        assert not RunFolder.open(tmp_path).is_reported


def test_a_changed_file_is_kept_when_the_results_are_written_anew(tmp_path, capsys):
    frame = predictions({"1": 19})
    results = RunFolder.open(write_run(tmp_path / "first", frame)).results
    folder = tmp_path / "run"
    for seconds in (1, 2):
        RunFolder.write(folder, results | {"seconds": seconds}, frame)
        write_report(folder)
    assert not list(folder.glob("*kept*")) and Result(folder)["above_chance"] is True
    names = ("report.html", "predictions.csv", "results.json")
    for name in names:
        (folder / name).write_text((folder / name).read_text() + "my note")
    RunFolder.write(folder, results, frame)
    write_report(folder)
    assert [path.read_text()[-7:] for path in folder.glob("*-kept-1.*")] == ["my note"] * 3
    assert "kept as report-kept-1.html" in capsys.readouterr().err and RunFolder.open(folder).is_reported


def test_the_report_holds_no_absolute_path(tmp_path):
    data = "/srv/St Mary's ward/" + "long name " * 12 + "Miller"
    folder = write_run(
        tmp_path / "Dr Who" / "run",
        predictions({"1": 9}, classes=("/iy/", "/uw/")),
        config={
            "data": {"path": data + "/{subject}/eeg.edf", "title": "T"},
            "cache": "C:\\Users\\Jo Novak\\store",
        },
        command=shlex.join(["eegdg", "fit", f"--data.path={data}/*.edf", "--out", f"{tmp_path}/Dr Who/run"]),
        warnings=[f"{data}/7/eeg.edf has a gap.", "See /opt/elsewhere/x.py and https://mne.tools/a/b."],
        notes=["It has /iy/ and /uw/, in left/right/rest."],
    )
    text = Page(write_report(folder)).text
    private = ["srv", "Mary", "long name", "Miller", "Novak", "Who", "elsewhere", tmp_path.name]
    assert [each for each in private if each in text] == []
    wanted = [
        "…/{subject}/eeg.edf",
        "…/eeg.edf has a gap",
        "https://mne.tools/a/b",
        "/iy/ and /uw/, in left/",
    ]
    assert [each for each in wanted if each not in text] == []

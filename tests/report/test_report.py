import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pages import Page, svg_elements, svg_texts
from run_folders import AWKWARD, numbered, predictions, write_run

from eegdg import UserError
from eegdg.report.charts.figure import ticks
from eegdg.report.run_figures import subject_accuracies
from eegdg.report.run_report import report_figures, write_report
from eegdg.results.access import describe
from eegdg.results.run_folder import RunFolder
from eegdg.results.wording import printable


def curve(stage, **columns):
    return {"model": 0, "stage": stage, "epoch": [0, 1], **columns}


def test_the_report_holds_the_score_and_all_that_goes_with_it(tmp_path):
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
    wanted += [*describe("transductive", "none", True), "C3 of subject 2", "--out 'my run'", "torch 2.13"]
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


def test_figures_stand_alone_and_show_the_right_values(tmp_path):
    write_run(tmp_path, predictions(numbered([15, 5])), simulated=True)
    figures = report_figures(tmp_path)
    assert list(figures) == ["subjects", "confusion", "calibration"]
    assert all("Simulated data" in svg_texts(figure.svg) for figure in figures.values())
    assert "Simulated data." in Page(write_report(tmp_path)).texts
    cells = [text for text in svg_texts(figures["confusion"].svg) if text[0].isdigit()]
    assert cells == ["55%", "11", "45%", "9", "55%", "11", "45%", "9"]
    axis = {e.text: float(e.get("y")) for e in svg_elements(figures["subjects"].svg, "text")}
    assert [float(dot.get("cy")) for dot in svg_elements(figures["subjects"].svg, "circle")] == [
        axis["75"],
        axis["25"],
    ]


def test_seeds_and_windows_do_not_narrow_a_subjects_interval(tmp_path):
    plain = write_run(tmp_path / "plain", predictions({"1": 15}))
    seeded = predictions({"1": [14, 16]}, seeds=(0, 1))
    many = write_run(tmp_path / "many", pd.concat([seeded, seeded.assign(window=1)]))
    assert subject_accuracies(RunFolder.open(many)) == subject_accuracies(RunFolder.open(plain))
    assert "over the trials of one subject: 53.1 to 88.8%" in Page(write_report(many)).text


def test_unbalanced_classes_one_class_and_unlabelled_subjects(tmp_path):
    frame = predictions(numbered([20, 20, 20]))
    frame.loc[frame["subject"] == "2", "label"] = "left"
    frame.loc[frame["subject"] == "3", "label"] = ""
    page = Page(write_report(write_run(tmp_path, frame)))
    assert "commonest class gives 75.0%" in page.text and "only one class" in page.text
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
    svg = report_figures(tmp_path)["curves"].svg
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
    ],
)
def test_a_damaged_or_newer_run_is_named(tmp_path, change, message):
    path = write_run(tmp_path, predictions({"1": 9})) / "results.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(UserError, match=message):
        write_report(tmp_path)


def test_a_report_loads_no_heavy_library(tmp_path):
    write_run(tmp_path, predictions(numbered([9, 12])))
    code = "import sys, eegdg.report.run_report as r; r.write_report(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code, tmp_path], capture_output=True, text=True, check=True
    )
    assert not {"matplotlib", "torch", "scipy.stats", "sklearn"} & set(loaded.stdout.split())


def test_ticks_are_few_and_span_any_values():
    rng = np.random.default_rng(0)
    cases = [
        [0, 0],
        [-3, -3],
        [1e-30, 0],
        [np.nan],
        *(rng.normal(size=2) * 10.0 ** rng.integers(-6, 9, (200, 1))),
    ]
    for values in cases:
        found = ticks(values)
        assert 2 <= len(found) <= 8 and np.all(np.diff(found) > 0)
        assert not any(v < found[0] - 1e-12 or v > found[-1] + 1e-12 for v in values)

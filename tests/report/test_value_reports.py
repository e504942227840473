"""The report, the terminal's summary and the comparison of runs that predict a value."""

import re

import numpy as np
import pytest
from pages import Page, svg_texts, svg_tips
from run_folders import numbered, predictions, save_run, values
from scipy import stats

import eegdg
from eegdg.cli.main import main
from eegdg.cli.summary import print_result
from eegdg.report.run_report import report_figures
from eegdg.report.wording import metric_format

AGES = np.repeat(np.c_[20 + 4.0 * np.arange(12)], 4, axis=1)
ERRORS = np.c_[[1, -2, 3, -1, 2, -3, 1, -2, 3, -1, 2, -3]]


def test_the_report_and_the_terminal_set_the_error_beside_the_training_means(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("EEGDG_FIGURES", "svg")
    result = eegdg.Result(save_run(tmp_path, values(AGES, AGES + ERRORS)))
    assert (result.headline, result.above_chance, result.metrics["mae"]) == ("mae", True, 2)
    assert "mae=2.0" in repr(result) and result.predictions["label"].dtype == float
    print_result(result)
    said, page = capsys.readouterr().out, Page(tmp_path / "report.html")
    # The ages lie 12 from their mean, and 12 / 11 times as far from the mean of the others.
    assert "Mean absolute error of age 2.00 on files" in said and "training mean: 13.1." in said
    assert "Mean absolute error of age 2.00 95% interval over 12 people: 1.46 to 2.54" in page.text
    assert "Error of predicting the training mean 13.1" in page.text and "Predicted against true" in page.text
    assert page.tables[1][1] == ["1", "4", "20.0", "21.0", "1.00"]
    for text in (said, page.text.partition("Above chance")[2]):
        assert "%" not in re.sub(r"95%|Coverage:? ?100.0%", "", text)
        assert "ccuracy" not in text and "class" not in text
    assert {path.stem for path in (tmp_path / "report").iterdir()} == {"scatter", "subjects"}


def test_the_scatter_has_a_dot_for_each_person_and_no_id(tmp_path):
    scatter = report_figures(save_run(tmp_path, values(AGES, AGES + ERRORS + [-9, 9, -1, 1])))["scatter"]
    [axes] = scatter.chart.sheet.axes
    dots = sorted(axes.collections[0].get_offsets().tolist())
    assert dots == np.c_[AGES[:, 0], (AGES + ERRORS)[:, 0]].tolist()
    assert {"True age", "Predicted age"} <= set(svg_texts(scatter.svg)) and not svg_tips(scatter.svg)


def test_the_scatter_of_many_trials_stays_small(tmp_path):
    rng = np.random.default_rng(0)
    y = rng.normal(size=(2, 10_000))
    scatter = report_figures(save_run(tmp_path, values(y, y + rng.normal(size=y.shape))))["scatter"]
    assert len(scatter.svg) < 300_000 and "2,000 of the 20,000" in scatter.caption


@pytest.mark.parametrize("case", ["no fold", "no label", "one person", "one value", "constant predictions"])
def test_a_run_with_little_to_score_still_has_a_report(case, tmp_path, capsys):
    frame = values(AGES, AGES + ERRORS)
    frame = {
        "no fold": frame[:0],
        "no label": frame.assign(label=np.nan),
        "one person": frame[:4],
        "one value": frame.assign(label=30.0),
        "constant predictions": frame.assign(prediction=0.1),
    }[case]
    result = eegdg.Result(save_run(tmp_path, frame))
    print_result(result)
    assert (result.above_chance, result.headline, result.metrics["r"]) == (False, "mae", None)
    assert "nan" not in capsys.readouterr().out + Page(tmp_path / "report.html").text
    assert ("scatter" in report_figures(tmp_path)) == (case not in ("no fold", "no label"))


def test_errors_of_any_size_get_three_digits():
    shown = [metric_format("mae").show(value) for value in (1234.4, 12.94, 0.004321, 3.21e-9, 0)]
    assert shown == ["1234", "12.9", "0.00432", "3.21e\N{MINUS SIGN}09", "0"]


def test_the_lowest_error_ranks_first_and_wins_its_subjects(tmp_path, capsys):
    for name, size in (("rough", 3), ("fine", 1)):
        save_run(tmp_path / name, values(AGES, AGES + size * ERRORS), deterministic=True)
    runs = [str(tmp_path / "rough"), str(tmp_path / "fine")]
    table = eegdg.compare(*runs)
    assert table[["method", "metric", "mean"]].to_numpy().tolist() == [
        ["fine", "mae", 2],
        ["rough", "mae", 6],
    ]
    assert table.loc[0, "difference"] == -4
    assert table.loc[0, "p_t_holm"] == pytest.approx(stats.ttest_1samp(abs(ERRORS[:, 0]), 0).pvalue)
    assert main(["compare", *runs, "--out", str(tmp_path / "out")]) == 0
    assert Page(tmp_path / "out/comparison.html").tables[1][1][4] == "12/0/0"
    said = " ".join(capsys.readouterr().out.split())
    assert "Lower is better. Predicting the training mean has an error of 13.1." in said
    with pytest.raises(eegdg.UserError, match=r"r is null.*such as mae"):
        eegdg.compare(*runs, metric="r")


def test_the_highest_correlation_ranks_first(tmp_path):
    y, noise = np.random.default_rng(0).normal(size=(2, 6, 20))
    runs = [
        save_run(tmp_path / f"x{size}", values(y, y + size * noise), deterministic=True) for size in (3, 1)
    ]
    assert eegdg.compare(*runs, metric="r")["method"].tolist() == ["x1", "x3"]


def test_classes_are_not_compared_with_a_value(tmp_path):
    value = save_run(tmp_path / "value", values(AGES, AGES))
    classes = save_run(tmp_path / "classes", predictions(numbered([12] * 12), dataset="other"))
    with pytest.raises(eegdg.UserError, match=r"the value 'age', but .* the classes left, right"):
        eegdg.compare(value, classes)


def test_errors_of_different_values_are_averaged_with_a_warning(tmp_path):
    runs = []
    for value in ("age", "score"):
        for size in (1, 2):
            frame = values(AGES, AGES + size * ERRORS).assign(dataset=value)
            runs.append(save_run(tmp_path / value / f"x{size}", frame, value=value, deterministic=True))
    with pytest.warns(UserWarning, match="predict age, score. If their units differ"):
        eegdg.compare(*runs)

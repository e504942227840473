"""The shipped studies plan, and what is published about them is what their committed rows give."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from eegdg.study.benchmark.cells import check_entries
from eegdg.study.benchmark.study_file import read_study
from studies import publish, rows, run

SVG = "{http://www.w3.org/2000/svg}"


def row(dataset, method, scores, **more):
    people = " ".join(f"{person}:{score}" for person, score in enumerate(scores))
    facts = {"metric": "accuracy", "above_chance": True, "access": "none", "commit": "00123456"}
    cell = {"dataset": dataset, "method": method, "mean": np.mean(scores), "people": people}
    return dict.fromkeys(rows.COLUMNS, np.nan) | facts | cell | more


@pytest.mark.slow
@pytest.mark.parametrize("name", publish.TABLES)
def test_a_study_plans_without_its_data(name, tmp_path, monkeypatch):
    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    study = read_study(rows.study_file(name))
    check_entries(study)
    cells = set(rows.table_of(name)[rows.CELL].itertuples(index=False))
    assert {method for _, method in cells} == {method.name for method in study.methods}
    assert set(rows.read(rows.results_file(name))[rows.CELL].itertuples(index=False)) <= cells


def test_the_tables_and_the_picture_are_those_of_the_committed_rows():
    for path, text in publish.published().items():
        assert path.read_text(encoding="utf-8") == text, "Run `python -m studies.publish`."


def test_rows_of_several_sittings_show_a_win_a_loss_and_what_has_not_run(tmp_path, monkeypatch):
    path = tmp_path / "public.csv"
    path.write_text(",".join(rows.COLUMNS) + "\n")
    monkeypatch.setattr(rows, "results_file", lambda name: path)
    ours, theirs = [0.9, 0.7, 0.8], [0.8, 0.65, 0.65]
    first = [row("iv2b", "default", [0.5] * 3), row("iv2b", "plain-csp", theirs)]
    second = [row("iv2b", "default", ours, commit="12345e67"), row("iv2b", "plain-tangent", [0.6] * 3)]
    second += [row("eegmat", "default", [0.6, 0.7]), row("eegmat", "plain-tangent", [0.7, 0.7])]
    rows.add(path, pd.DataFrame(first))
    rows.add(path, pd.DataFrame(second))
    assert list(rows.read(path).query("dataset == 'iv2b'")["commit"]) == ["12345e67", "00123456", "00123456"]

    table = rows.table_of("public")
    low, high = 100 * np.array(stats.ttest_rel(ours, theirs).confidence_interval())
    text = publish.default_table(table)
    assert f"| `iv2b` | accuracy | 80.0 | +10.0 ({low:+.1f} to {high:+.1f}) | `plain-csp` 70.0, " in text
    assert "| `physionet` |  | not run |" in text
    assert "1 of 2 tests" in publish.headline(table)
    assert "It loses on `eegmat` (-5.0)." in publish.headline(table)

    picture = ElementTree.fromstring(publish.picture(table))
    _, win, loss = picture.iter(f"{SVG}rect")
    assert (win.get("fill"), loss.get("fill")) == (publish.WINS, publish.LOSES)
    assert float(win.get("width")) == pytest.approx(2 * float(loss.get("width")), abs=0.2)
    assert float(loss.get("x")) + float(loss.get("width")) == pytest.approx(float(win.get("x")), abs=0.2)
    assert "70.0 plain-csp (4 not run)" in [each.text for each in picture.iter(f"{SVG}text")]


@pytest.mark.slow
def test_one_cell_runs_alone_and_gives_each_person_s_score(tmp_path):
    study = tmp_path / "small.yaml"
    study.write_text(
        "datasets: {small: {data: {subjects: 3, trials: 8, channels: 4}}, other: data/physionet}\n"
        "methods:\n"
        "  default: null\n"
        "  plain: {model: {name: 'studies.peers:tangent'}, only: [small, other]}\n"
    )
    (_, result), *others = run.run_cell(study, "small", "plain", tmp_path / "out", "1").iterrows()
    assert not others
    assert len(publish.people(result)) == 3
    assert publish.people(result).mean() == pytest.approx(result["mean"], abs=1e-4)

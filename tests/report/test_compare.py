import csv
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pages import Page, svg_texts, svg_tips
from run_folders import AWKWARD, numbered, predictions, write_run
from scipy import stats

from eegdg import Notice, Result, UserError
from eegdg.cli.main import main
from eegdg.core.notices import collected
from eegdg.report import compare as api
from eegdg.report.comparing.charts import comparison_figures
from eegdg.report.comparing.frames import frames
from eegdg.report.comparing.tables import UNEQUAL
from eegdg.report.run_report import write_report
from eegdg.report.tables import latex_text
from eegdg.results.audit import Audit, Control
from eegdg.results.comparing.compare_runs import compare_runs
from eegdg.results.comparing.pairing import NamedRun
from eegdg.results.intervals import Estimate
from eegdg.results.run_folder import RunFolder
from eegdg.results.spreadsheet import restore

BASE = np.array([10, 11, 12, 13, 14, 15, 12, 11])
GAIN = np.array([1, 2, 3, 4, 1, 2, 3, 5])
FILES = {"comparison.html", "ranking.svg", "forest.svg", "scatter.svg"} | {
    f"{name}.{kind}" for name in ("ranking", "pairs", "subjects") for kind in ("csv", "tex")
}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def make(tmp_path):
    def make(name, hits=BASE, dataset="d", change=lambda frame: frame, **results):
        results.setdefault("deterministic", True)
        write_run(tmp_path / name, change(predictions(numbered(hits), dataset=dataset)), **results)
        return name

    return make


def compare(*arguments):
    assert main(["compare", *map(str, arguments), "--out", "out"]) == 0
    return {name: pd.read_csv(f"out/{name}.csv") for name in ("ranking", "pairs", "subjects")}


def compared(*runs, **options):
    """With no page and no figure, which take most of the time."""
    named = (run.rpartition("=") for run in runs)
    return compare_runs([NamedRun(RunFolder.open(run), name) for name, _, run in named], **options)


def notices(*runs):
    with collected() as raised:
        compared(*runs)
    return list(raised)


@pytest.mark.slow
def test_three_methods_in_every_format(make, tmp_path, capsys):
    found = compare(make("erm"), make("good", BASE + GAIN), make("same", BASE[::-1]))
    assert {path.name for path in (tmp_path / "out").iterdir()} == FILES
    assert found["ranking"][["method", "rank"]].to_numpy().tolist() == [["good", 1], ["erm", 2], ["same", 2]]
    assert found["subjects"].query("method == 'good'")["score"].tolist() == pytest.approx((BASE + GAIN) / 20)
    gain, t = found["pairs"].iloc[0], stats.ttest_1samp(GAIN / 20, 0)
    assert gain[["method", "versus", "won", "tied", "lost"]].tolist() == ["good", "erm", 8, 0, 0]
    assert gain[["low", "high", "p_t"]].tolist() == pytest.approx([*t.confidence_interval(), t.pvalue])
    assert gain[["p_permutation", "p_permutation_holm"]].tolist() == pytest.approx([2 / 256, 6 / 256])
    row = ["1", "good", "74.4", "65.9 to 82.9", "+13.1", "+7.2 to +19.0", f"{3 * t.pvalue:.3f}"]
    page = Page(tmp_path / "out/comparison.html")
    assert page.tables[0][1] == row and not page.links and "Unequal" not in page.text
    assert " & ".join(row) in (tmp_path / "out/ranking.tex").read_text()
    assert " ".join(row) in " ".join(capsys.readouterr().out.split())
    assert len(svg_tips((tmp_path / "out/scatter.svg").read_text())) == 16
    [axes] = comparison_figures(compared("erm", "good", "same"))["forest"].chart.sheet.axes
    dots = axes.collections[-1]
    assert dots.get_offsets()[:, 0].tolist() == pytest.approx([5 * GAIN.mean(), 0])
    assert [(fill == 1).all() for fill in dots.get_facecolors()] == [False, True]


def test_from_python_and_one_sided(make, capsys):
    runs = Result(make("erm")), {"mine": make("good", BASE + GAIN)}
    table = api.compare(*runs, alternative="greater")
    assert table[["method", "versus"]].to_numpy().tolist() == [["mine", "erm"], ["erm", "erm"]]
    assert table.loc[0, ["difference", "p_permutation_holm"]].tolist() == pytest.approx([21 / 160, 1 / 256])
    assert api.compare(*runs, alternative="less").loc[0, "p_permutation_holm"] == 1
    assert main(["compare", "erm", "good", "--alternative", "greater"]) == 0
    assert re.search(r"<0\.001.*one-sided\s\(greater\)", capsys.readouterr().out, re.S)
    with pytest.warns(UserWarning, match="saw different data"):
        api.compare("erm", make("aligned", access="causal"))


@pytest.mark.slow
def test_only_an_earlier_comparisons_unchanged_files_are_replaced(make, tmp_path):
    compare(make("a"), make("b"))
    assert compare("b", "a")["pairs"]["versus"].tolist() == ["b"]
    with (tmp_path / "out/subjects.csv").open("a") as file:
        file.write("my own note\n")
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    with pytest.raises(UserError, match=r"^out/subjects\.csv may hold changes"):
        api.compare("a", "b", out="out")
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


def test_an_audits_findings_reach_the_report_and_the_comparison(make, tmp_path):
    runs, control = (make("a"), make("b")), Control(Estimate(0.7, 0.6, 0.8), 0.5)
    assert not notices(*runs)
    finding = Notice("eyes", "The eyes tell the class.")
    Audit(target="label", run=control, controls={"eyes": control}, skipped={}, findings=(finding,)).write(
        tmp_path / "a"
    )
    page = Page(write_report(tmp_path / "a"))
    assert f"{finding} [eyes]" in page.texts
    assert page.tables[0][2][2:] == ["70.0", "60.0 to 80.0", "50.0"]
    assert [each.text for each in notices(*runs)] == [
        "The audit of a found: eyes.",
        "There is no audit of b.",
    ]


def test_the_luck_of_a_training_is_no_gain_and_row_order_is_free(make, tmp_path):
    for name, luck in (("steady", [0, 0, 0]), ("lucky", [-2, 0, 2])):
        frame = predictions(numbered(np.c_[BASE + GAIN] + luck), seeds=(3, 4, 5))
        write_run(tmp_path / name, frame.sample(frac=1, random_state=0))
    pairs = frames(compared(make("erm"), "steady", "lucky", baseline="erm"))["pairs"]
    assert pairs["difference"].tolist() == pytest.approx([GAIN.mean() / 20] * 2)
    assert pairs.loc[0, "p_t"] == pytest.approx(stats.ttest_1samp(GAIN, 0).pvalue)
    assert pairs.loc[1, "low"] < 0 and (pairs.loc[1, "p_t":"p_wilcoxon_holm"] > 0.05).all()


def test_one_training_gives_no_p_and_says_how_many_seeds_it_needs(make, capsys):
    found = compare(make("erm", deterministic=False), make("good", BASE + GAIN))
    assert found["pairs"].loc[:, "p_t":"p_wilcoxon_holm"].isna().all(axis=None)
    assert found["ranking"][["difference_low", "p_t_holm", "p_permutation_holm"]].isna().all(axis=None)
    said = capsys.readouterr().out
    assert "trainings of erm were" in said and "needs 3 seeds" in said and "--seeds=0,1,2." in said


def test_a_users_own_metric_is_tested_by_seed(make):
    def own(name, values):
        subjects = {id_: {"accuracy": 0.5, "own": np.mean(each)} for id_, each in numbered(values).items()}
        by_seed = {"own": numbered(values.tolist())}
        return make(name, deterministic=False, metrics={"own": 1}, subjects=subjects, by_seed=by_seed)

    runs = own("a", np.c_[BASE] + [-4, 0, 4]), own("b", np.c_[BASE + GAIN] + [-4, 0, 4])
    assert 0.3 < compared(*runs, metric="own").datasets[0].contrasts[0].p["t"] < 1


def test_defaults_that_one_config_writes_out_are_no_difference(make, tmp_path):
    def differences(data, protocol):
        configs = {"bare": ({}, {}), "whole": (data, protocol)}
        for name, (own_data, own_protocol) in configs.items():
            config = {"data": {"name": "simulated", **own_data}}
            config["protocol"] = {"name": "cross_subject", **own_protocol}
            (tmp_path / make(name) / "config.yaml").write_text(json.dumps(config))
        return [each.text for each in notices(*configs) if each.kind == "runs_differ"]

    assert not differences({"people": "as_named"}, {"folds": "auto", "seed": 0, "train_fraction": 1.0})
    [text] = differences({}, {"seed": 0, "train_fraction": 0.5})
    assert text.endswith("differ in protocol.train_fraction.")


def test_unequal_access_is_marked_everywhere(make, tmp_path, capsys):
    found = compare(make("erm"), make("aligned", BASE + GAIN, access="transductive"))
    for frame in found.values():
        assert set(frame.query("method == 'aligned'")["access"]) == {"transductive"}
    for name in FILES - {f"{name}.csv" for name in found}:
        text = (tmp_path / "out" / name).read_text()
        assert "access: transductive" in text and "access: none" in text, name
    tables = Page(tmp_path / "out/comparison.html").tables
    assert all("transductive" in str(table) for table in tables)
    said = capsys.readouterr().out
    assert "aligned [access: transductive]" in said
    assert said.count(UNEQUAL) == Page(tmp_path / "out/comparison.html").text.count(UNEQUAL) == 1


@pytest.mark.parametrize("naming", ["folders", "settings", "given"])
def test_datasets_are_combined_by_stouffer(make, naming):
    runs = []
    for dataset, size in (("x", 8), ("y", 5)):
        for method, hits in (("erm", BASE), ("good", BASE + GAIN))[:: 1 if dataset == "x" else -1]:
            folder = f"{dataset}/{method}" if naming == "folders" else f"{method}-{dataset}"
            config = {"model": method if naming == "settings" else folder, "data": dataset}
            make(folder, hits[:size], dataset, config=config)
            runs.append(f"{method}={folder}" if naming == "given" else folder)
    pairs = frames(compared(*runs))["pairs"]
    assert pairs["dataset"].tolist() == ["x", "y", "all datasets"] and (pairs["difference"] > 0).all()
    z = (8**0.5 * stats.norm.isf(1 / 256) + 5**0.5 * stats.norm.isf(1 / 32)) / 13**0.5
    assert pairs["p_permutation"].iloc[2] == pytest.approx(2 * stats.norm.sf(z))


def test_a_run_over_two_datasets_is_split_by_dataset(make):
    def halve(frame):
        return frame.assign(dataset=np.where(frame["subject"] < "4", "x", "y"))

    pairs = compare(make("a", change=halve), make("b", BASE + GAIN, change=halve))["pairs"]
    assert pairs[["dataset", "won"]].to_numpy().tolist() == [["x", 3], ["y", 5], ["all datasets", 8]]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"hits": BASE[:6]}, "only a tests subject 7, 8"),
        ({"change": lambda f: f.assign(subject="S" + f["subject"])}, "only b tests subject S1, S2"),
        ({"dataset": "e"}, "only a tests dataset d; only b tests dataset e"),
        (
            {"change": lambda f: f.drop(25)},
            "only a scores 1 of them, such as subject 2, session 1, run 1, trial 5",
        ),
        ({"change": lambda f: pd.concat([f, f.assign(window=1)])}, "only b scores 160"),
        ({"change": lambda f: f.assign(label=f["label"][::-1].to_numpy())}, "'left' against 'right'"),
        ({"change": lambda f: f.assign(label="")}, "b scored no labelled trial"),
        ({"complete": False, "failed": [{"job": "fold2-seed0"}]}, "b is incomplete: fold2-seed0 failed"),
        ({"subjects": {"1": {"accuracy": 0.5}}}, "disagree on whether subject 2"),
    ],
)
def test_runs_that_cannot_be_paired_are_refused(make, other, message, capsys, tmp_path):
    assert main(["compare", make("a"), make("b", **other), "--out", "out"]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a", "two runs or more"),
        ("a ./a/", "named twice"),
        ("a nowhere", "nowhere is not a run"),
        ("a x=nowhere", "no folder x=nowhere or nowhere"),
        ("x=a x=b", "both named 'x'"),
        ("a b --metric acuracy", "Did you mean 'accuracy'"),
        ("a b --alternative more", "Valid: greater, less, two-sided"),
        ("a b --baseline c", "Valid: a, b"),
        ("a b --out a/results.json", "Choose another --out"),
        ("a b other", "one has a, b, and the other other"),
    ],
)
def test_mistakes_on_the_command_line(make, arguments, message, capsys):
    make("a"), make("b"), make("other", dataset="e")
    assert main(["compare", *arguments.split()]) == 2
    assert message in capsys.readouterr().err


def test_names_null_metrics_and_notes(make, capsys):
    def one_class(frame):
        return frame.assign(label=frame["label"].mask(frame["subject"] == "3", "left"))

    runs = [
        make(f"lr={n}/run", BASE[:4] + n, change=one_class, config={"data": {"band": n}}, simulated=True)
        for n in (0, 1)
    ]
    results = Path(runs[1], "results.json")
    results.write_text(results.read_text().replace("0" * 32, "1" * 32))  # another band gives other signals
    found = compare(*runs, "--metric", "kappa")
    assert found["ranking"]["method"].tolist() == ["lr=1/run", "lr=0/run"]
    assert set(found["subjects"]["subject"]) == {1, 2, 4}
    said = capsys.readouterr().out
    assert all(
        text in said for text in ("Subject 3 is left out", "data.band", "same for every", "Simulated data")
    )


def test_lower_calibration_error_ranks_first_and_one_subject_has_no_test(make, capsys):
    found = compare(make("a", [2]), make("b", [16]), "--metric", "ece")
    assert found["ranking"]["method"].tolist() == ["b", "a"] and found["pairs"]["won"].tolist() == [1]
    assert found["pairs"]["p_t"].isna().all() and "no interval and no test" in capsys.readouterr().out


def awkward_comparison(tmp_path, extra=0):
    ids = [*AWKWARD, *map(str, range(extra))]
    for name, hits in (("a", 12), ("b", 15)):
        write_run(tmp_path / name, predictions(dict.fromkeys(ids, hits), dataset=AWKWARD[2]))
    compare(f"{AWKWARD[0]}=a", f"@{AWKWARD[2]}{AWKWARD[4]}/../..=b")
    return tmp_path / "out"


def test_users_text_stays_text_and_names_no_file(tmp_path, capsys):
    out = awkward_comparison(tmp_path)
    assert {p.name for p in tmp_path.iterdir()} == {"a", "b", "out"} and {
        p.name for p in out.iterdir()
    } == FILES
    assert "script" not in Page(out / "comparison.html").tags
    assert AWKWARD[0] in svg_texts((out / "ranking.svg").read_text())
    with (out / "subjects.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert not any(cell.startswith(("=", "@")) for row in rows for cell in row.values())
    assert {restore(row["subject"]) for row in rows} == set(AWKWARD)
    assert not any(r"\input" in path.read_text() for path in out.glob("*.tex"))
    assert latex_text("[a_b] 5%--") == r"{[}a\_b{]} 5\%-{}-"
    assert AWKWARD[4] in capsys.readouterr().out


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("extra", [0, 100])
def test_the_latex_compiles(tmp_path, extra):
    out = awkward_comparison(tmp_path, extra)
    (out / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,graphicx,longtable}\begin{document}"
        r"\input{ranking}\input{pairs}\input{subjects}\end{document}"
    )
    command = ["pdflatex", "-no-shell-escape", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=out, capture_output=True, text=True, errors="replace", timeout=120)
    assert done.returncode == 0, done.stdout[-2000:]

import json

import pandas as pd
import pytest
import yaml

import eegdg
from eegdg.cli.main import main

SMALL = {"data": {"subjects": 4, "trials": 12, "channels": 4}, "protocol": {"folds": 2}}
OTHER = {"data": {"subjects": 4, "trials": 12, "channels": 3, "seed": 1}, "protocol": {"folds": 2}}


class Crashes(eegdg.Preprocessor):
    def forward(self, x):
        raise ZeroDivisionError("planted")


def study(**changes):
    return {"datasets": {"small": SMALL}, "methods": {"csp": "methods/csp", "mdm": "methods/mdm"}} | changes


def jobs(folder):
    """When each job finished, by its record."""
    return {path: path.stat().st_mtime_ns for path in folder.rglob("job.json")}


def results(out, table, method):
    return eegdg.Result(out / table.set_index("method").loc[method, "run"])


def test_a_cell_is_the_run_that_fit_gives_and_its_test_that_of_compare(tmp_path):
    table = eegdg.benchmark(study(), out=tmp_path / "out")
    alone = eegdg.fit(SMALL, "methods/mdm", out=tmp_path / "alone")
    cell = results(tmp_path / "out", table, "mdm")
    pd.testing.assert_frame_equal(cell.predictions, alone.predictions)

    stored = pd.read_csv(tmp_path / "out" / "table.csv")
    assert list(stored)[:7] == ["dataset", "method", "metric", "mean", "low", "high", "seeds"]
    compared = eegdg.compare({"csp": results(tmp_path / "out", table, "csp"), "mdm": cell}).set_index(
        "method"
    )
    for column in ("mean", "low", "high", "seeds"):
        assert stored.set_index("method").loc["mdm", column] == pytest.approx(compared.loc["mdm", column])
    effect = pd.read_csv(tmp_path / "out" / "effects.csv").iloc[0]
    assert effect["difference"] == pytest.approx(compared.loc["mdm", "difference"])
    assert effect["p_holm"] == pytest.approx(compared.loc["mdm", "p_t_holm"], nan_ok=True)


@pytest.mark.slow
def test_only_new_cells_and_seeds_train(tmp_path):
    eegdg.benchmark(study(), out=tmp_path)
    first = jobs(tmp_path)
    edited = study(
        methods={"renamed": "methods/csp", "mdm": "methods/mdm", "same": "methods/mdm"}, seeds=[0, 1]
    )
    assert eegdg.benchmark(edited, out=tmp_path, dry_run=True)["jobs_left"].tolist() == [2, 2, 0]
    assert jobs(tmp_path) == first
    assert eegdg.benchmark(edited, out=tmp_path)["seeds"].tolist() == [2, 2, 2]
    second = jobs(tmp_path)
    assert len(second) == 8 and first.items() <= second.items()

    assert eegdg.benchmark(study(seeds=[1]), out=tmp_path)["seeds"].tolist() == [1, 1]
    assert jobs(tmp_path) == second
    changed = study(methods={"csp": {"config": "methods/csp", "data": {"band": [8, 20]}}})
    eegdg.benchmark(changed, out=tmp_path)
    assert len(jobs(tmp_path)) == 10 and second.items() <= jobs(tmp_path).items()
    assert not (tmp_path / "effects.csv").exists()


def test_a_seed_added_to_an_ordinary_run_trains_alone(tmp_path):
    eegdg.fit(SMALL, "methods/csp", out=tmp_path)
    first = jobs(tmp_path)
    result = eegdg.fit(SMALL, "methods/csp", seeds=[0, 1], out=tmp_path)
    assert set(result.predictions["seed"]) == {0, 1}
    assert first.items() < jobs(tmp_path).items()
    with pytest.raises(eegdg.UserError, match="seeds"):
        eegdg.fit(SMALL, "methods/csp", seeds=[2], out=tmp_path)


def test_an_unfit_method_is_an_empty_cell_and_a_crash_loses_nothing_else(tmp_path):
    methods = {"crash": {"config": "methods/csp", "preprocess": {"crash": {"name": Crashes}}}}
    methods |= {"cca": "methods/cca", "csp": "methods/csp"}
    with pytest.raises(eegdg.RunError, match=r"small, crash: .*planted"):
        eegdg.benchmark(study(methods=methods), out=tmp_path)
    table = pd.read_csv(tmp_path / "table.csv").set_index("method")
    assert table["mean"].notna().tolist() == [False, False, True]
    assert "stimulus frequencies" in table.loc["cca", "reason"]
    assert "stimulus frequencies" in (tmp_path / "benchmark.html").read_text()


def test_a_dataset_that_does_not_load_is_named_after_the_others_have_run(tmp_path):
    datasets = {"lost": {"data": {"path": str(tmp_path / "none" / "{subject}.edf")}}, "small": SMALL}
    with pytest.warns(UserWarning, match="'lost'"), pytest.raises(eegdg.UserError, match="'lost'"):
        eegdg.benchmark(study(datasets=datasets), out=tmp_path)
    assert pd.read_csv(tmp_path / "table.csv")["mean"].notna().tolist() == [False, False, True, True]


@pytest.mark.slow
def test_a_tuned_cell_chooses_on_validation_people_and_again_with_an_added_seed(tmp_path):
    tuned = {"config": "methods/csp", "over": {"data.band": [[8, 30], [30, 40], [35, 45]]}}
    asked = study(methods={"mdm": "methods/mdm", "tuned": tuned}, budget=2)
    table = eegdg.benchmark(asked, out=tmp_path / "grown")
    assert table["budget"].tolist() == [1, 2]
    assert "Unequal budgets" in (tmp_path / "grown" / "benchmark.html").read_text()
    plain, swept = (results(tmp_path / "grown", table, name)["folds"] for name in ("mdm", "tuned"))
    assert [fold["test"] for fold in plain] == [fold["test"] for fold in swept]
    assert all(fold["validation"] and fold["choice"] for fold in swept)

    trained = {path: time for path, time in jobs(tmp_path).items() if "candidates" in path.parts}
    grown = eegdg.benchmark(asked, out=tmp_path / "grown", seeds=[0, 1])
    assert trained.items() <= jobs(tmp_path).items()
    fresh = eegdg.benchmark(asked, out=tmp_path / "fresh", seeds=[0, 1])
    pd.testing.assert_frame_equal(grown.drop(columns="cpu_seconds"), fresh.drop(columns="cpu_seconds"))


def test_ablations_drop_each_part_of_the_default_method(tmp_path):
    cost = eegdg.benchmark(study(methods={"default": None}, ablate=["default"]), tmp_path, dry_run=True)
    parts = {name.removeprefix("default without ") for name in cost["method"][1:]}
    assert {"preprocess.align", "transforms.recombine", "stages.multiscale", "stages.train"} <= parts
    assert (cost["reason"] == "").all() and (cost["jobs_left"] == 2).all()
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_curves_score_the_same_trials_with_nested_draws(tmp_path):
    curves = {"train_subjects": [1, 2], "calibration": [0, 4, 6], "draws": 2}
    eegdg.benchmark(study(methods={"csp": "methods/csp"}, curves=curves, ablate="csp"), out=tmp_path)
    points = pd.read_csv(tmp_path / "learning-curves.csv")
    assert points["amount"].tolist() == [1, 2, 0, 4, 6] and points["mean"].notna().all()
    assert pd.read_csv(tmp_path / "ablations.csv")["method"].tolist() == ["csp without preprocess.align"]

    def run(name):
        return eegdg.Result(next(tmp_path.glob(f"cells/small/csp-{name}-*")))

    draws = [run(f"train_subjects-{count}-draw-1") for count in (1, 2)]
    for fewer, more in zip(draws[0]["folds"], draws[1]["folds"], strict=True):
        assert len(fewer["train"]) == 1 and set(fewer["train"]) < set(more["train"])
    scored = [run(f"calibration-{count}").predictions[["subject", "session", "trial"]] for count in (0, 4, 6)]
    assert scored[0].equals(scored[1]) and scored[0].equals(scored[2])
    for count in (4, 6):
        described = next(run(f"calibration-{count}").path.glob("folds/*/personal/*/decoder/decoder.json"))
        assert json.loads(described.read_text())["calibration"]["trials"] == count


@pytest.mark.slow
def test_the_command_writes_a_paper_s_files_in_which_names_stay_text(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("EEGDG_FIGURES", "all")
    (tmp_path / "mine.yaml").write_text("include: methods/mdm")
    asked = study(
        datasets={"=1+1 <i>": SMALL, "a_b": OTHER}, methods={"csp": "methods/csp", "mine": "mine.yaml"}
    )
    (tmp_path / "paper.yaml").write_text(yaml.safe_dump(asked))
    assert main(["benchmark", str(tmp_path / "paper.yaml"), "--out", str(tmp_path / "out")]) == 0
    assert "mine" in capsys.readouterr().out
    for name in ("critical-difference", "forest", "score-against-time"):
        assert (tmp_path / "out" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    assert "<i>" not in (tmp_path / "out" / "benchmark.html").read_text()
    assert "\n'=1+1" in (tmp_path / "out" / "table.csv").read_text()
    assert r"a\_b" in (tmp_path / "out" / "table.tex").read_text()
    assert "all datasets" in set(pd.read_csv(tmp_path / "out" / "effects.csv")["dataset"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"method": {}}, "Did you mean 'methods'"),
        ({"datasets": {}}, "needs `datasets`"),
        ({"methods": {"a": "methods/cps"}}, "methods.a: Unknown config"),
        ({"methods": {"a": {"losses": {"corall": {}}}}}, "methods.a: .*corall"),
        ({"methods": {"a": {"seeds": [1]}}}, "top of the file"),
        ({"methods": {"a": "papers/knife-bnci2014_001"}}, "same folds"),
        (
            {
                "datasets": {"own": SMALL | {"protocol": "within_subject"}},
                "methods": {"a": {"config": "methods/csp", "protocol": "cross_subject"}},
            },
            "same folds",
        ),
        ({"methods": {"a": {"config": "methods/csp", "only": "smal"}}}, "Did you mean 'small'"),
        ({"ablate": ["cps"]}, "ablate"),
        ({"curves": {"subjects": [1]}}, "subjects"),
        ({"budget": 0}, "budget"),
    ],
)
def test_a_mistake_in_the_study_is_refused_before_anything_is_written(tmp_path, changes, message):
    with pytest.raises(eegdg.UserError, match=message):
        eegdg.benchmark(study(**changes), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_table_that_the_user_has_edited_is_not_replaced(tmp_path):
    (tmp_path / "table.csv").write_text("mine")
    with pytest.raises(eegdg.UserError, match="changes of yours"):
        eegdg.benchmark(study(), out=tmp_path)
    assert (tmp_path / "table.csv").read_text() == "mine"

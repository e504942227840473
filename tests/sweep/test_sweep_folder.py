"""A sweep's folder: what opens it, what it records, and how it resumes."""

import csv
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from pages import Page, svg_texts, svg_tips
from sweep.small import CSP, NETWORK, choices, records, refusal, save_study, sweep

import eegdg
from eegdg.cli.main import main

pytestmark = pytest.mark.slow

BANDS = "--over=data.band=[[4, 20], [20, 45]]"


def test_compare_figures_and_the_decoder_take_it_as_a_run(study, tmp_path, capsys):
    out = tmp_path / "sweep"
    result = sweep(out, *study, *NETWORK, "--protocol.folds=2", "--over=model.members=1,2", "--final=true")
    assert result.complete and not main(
        ["fit", *study, *CSP, "--protocol.folds=2", f"--out={tmp_path / 'csp'}"]
    )
    assert not main(["compare", str(out), str(tmp_path / "csp")])
    assert not main(["figures", str(out), "--only", "filters"])
    for name, choice in choices(result).items():
        described = json.loads((out / "folds" / f"{name}-seed0" / "decoder" / "decoder.json").read_text())
        assert described["models"][0]["options"]["members"] == choice["model.members"]
        assert f"model.members={choice['model.members']}" in Page(out / "report.html").text
    best = max(result["sweep"]["candidates"], key=lambda each: sum(each["validation"].values()))
    final = json.loads((out / "decoder" / "decoder.json").read_text())
    assert final["models"][0]["options"]["members"] == best["settings"]["model.members"]
    assert result["sweep"]["final"] == best["settings"] and final["score"]["metrics"] == result.metrics
    assert eegdg.Decoder.load(out / "decoder")


def test_the_facts_are_the_highest_of_any_candidate_even_one_that_no_fold_chose(study, tmp_path):
    blind = tmp_path / "blind.yaml"
    blind.write_text("preprocess: {align: true}\ndata: {band: [4, 5], causal: false}")
    base = tmp_path / "base.yaml"
    base.write_text("preprocess: {align: false}\ndata: {name: files, band: [4, 60], causal: true}")
    result = sweep(tmp_path / "out", *study, *CSP, f"--config={base}", f"--over=config=[null, '{blind}']")
    assert all(choice == {"config": None} for choice in choices(result).values())
    assert [each["access"] for each in result["sweep"]["candidates"]] == ["none", "transductive"]
    assert result.access == "transductive"


def test_lookahead_counts_if_any_candidate_has_it(tmp_path):
    flags = [
        "--data.subjects=3",
        "--data.channels=4",
        "--data.trials=8",
        *CSP,
        "--over=data.causal=true,false",
    ]
    assert sweep(tmp_path, *flags).lookahead


def test_curves_are_labelled_and_test_curves_change_no_result(study, tmp_path):
    out, flags = tmp_path / "out", [*study, *CSP, "--over=protocol.train_fraction=0.2,0.5,1"]
    before = sweep(out, *flags)
    assert [path.name for path in (out / "curves").iterdir()] == ["validation-protocol-train_fraction.svg"]
    assert not any("test" in name for name in pd.read_csv(out / "sweep.csv"))
    after = sweep(out, *flags, "--test_curves")
    assert (after.metrics, choices(after)) == (before.metrics, choices(before))
    assert sweep(out, *flags)["sweep"]["test_curves"], "that the test set was seen is not forgotten"
    same_folds = ["--protocol.validation=auto", "--protocol.train_fraction=0.5"]
    assert not main(["fit", *study, *CSP, *same_folds, f"--out={tmp_path / 'half'}"])
    half = eegdg.Result(tmp_path / "half").metrics["accuracy"]
    table = pd.read_csv(out / "sweep.csv").set_index("protocol.train_fraction")
    assert table.loc[0.5, "test_accuracy_all_folds_description_only"].tolist() == pytest.approx([half] * 4)
    svg = (out / "curves" / "test-protocol-train_fraction.svg").read_text()
    assert "Description, not a result" in svg_texts(svg)
    assert f"protocol.train_fraction=0.5: {100 * half:.1f}" in svg_tips(svg)
    assert "do not report it" in Page(out / "sweep.html").text


def test_with_no_validation_trials_it_draws_curves_and_chooses_nothing(study, tmp_path, capsys):
    out, flags = tmp_path / "out", [*study, *CSP, "--protocol.validation=0", "--protocol.folds=2"]
    over = "--over=protocol.train_fraction=0.5,1"
    assert "use --test_curves." in refusal(capsys, out, *flags, over)
    assert main(["sweep", *flags, over, "--test_curves", f"--out={out}"]) == 0
    assert (
        capsys.readouterr().out.count("chose nothing")
        == Page(out / "sweep.html").text.count("chose nothing")
        == 1
    )
    assert [path.name for path in (out / "curves").iterdir()] == ["test-protocol-train_fraction.svg"]
    assert not main(["fit", *flags, f"--out={tmp_path / 'all'}"])
    table = pd.read_csv(out / "sweep.csv")
    assert table.iloc[-1, -1] == pytest.approx(eegdg.Result(tmp_path / "all").metrics["accuracy"])
    assert not table["chosen"].any()
    with pytest.raises(eegdg.UserError, match="has no result"):
        eegdg.Result(out)


def test_damaged_files_are_made_again_and_the_tracker_gets_the_summary(study, tmp_path, monkeypatch):
    from eegdg.run.tracking.tracker import Tracker

    out, flags, logged = tmp_path / "out", [*study, *CSP, "--protocol.folds=2", BANDS, "--test_curves"], []
    monkeypatch.setattr(
        Tracker, "summarise", lambda self, folder: logged.append(eegdg.Result(folder).metrics)
    )
    whole = sweep(out, *flags).metrics
    path = next(out.glob("folds/*/predictions.csv"))
    path.write_text("".join(path.read_text().splitlines(True)[:20]))
    next(out.glob("candidates/*/test_curves.json")).write_text("[")
    assert sweep(out, *flags).metrics == whole and logged == [whole, whole]


def test_users_text_stays_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["=1+1<i>.yaml", "@b&<script>.yaml"]
    for name, band in zip(names, ("[4, 20]", "[20, 45]"), strict=True):
        (tmp_path / name).write_text(f"data: {{name: files, band: {band}}}")
    study = save_study(tmp_path / "study", np.random.default_rng(0), subjects=("<i>a", "../b", "=c"))
    sweep(tmp_path / "out", *study, *CSP, "--protocol.folds=loso", f"--over=config={json.dumps(names)}")
    for page in map(Page, (tmp_path / "out").glob("*.html")):
        assert not {"i", "script"} & page.tags and any(name in page.text for name in names)
    with (tmp_path / "out" / "sweep.csv").open(newline="") as file:
        assert {row["config"] for row in csv.DictReader(file)} == {f"'{name}" for name in names}
    assert set(names) <= set(svg_texts((tmp_path / "out/curves/validation-config.svg").read_text()))
    assert {path.name for path in tmp_path.iterdir()} == {*names, "study", "out"}


def test_an_interrupted_sweep_carries_on_in_parallel_to_the_same_result(study, tmp_path, monkeypatch):
    from eegdg.training.fit_fold import FoldTraining

    flags, train, calls = [*study, *CSP, BANDS], FoldTraining.shared, iter(range(99))
    whole, out = sweep(tmp_path / "whole", *flags), tmp_path / "out"

    def interrupted(*arguments):
        if next(calls) == 5:
            raise KeyboardInterrupt
        return train(*arguments)

    monkeypatch.setattr(FoldTraining, "shared", interrupted)
    assert main(["sweep", *flags, f"--out={out}"]) == 130
    done = records(out)
    assert len(done) == 5 and not list(out.rglob("predictions.csv"))
    shutil.copytree(out / "candidates", out / "folds" / ".partial-0-killed")
    resumed = sweep(out, *flags, "--jobs=2")
    assert done.items() <= records(out).items() and not list(out.rglob(".partial-*"))
    assert choices(resumed) == choices(whole)
    pd.testing.assert_frame_equal(resumed.predictions, whole.predictions)


def test_a_sweep_that_has_scored_cannot_change(study, tmp_path, capsys):
    out, flags = tmp_path / "out", [*study, *CSP]
    sweep(out, *flags, BANDS)
    before = (out / "results.json").read_bytes(), records(out)
    assert "no candidate data.band=[8, 30]" in refusal(
        capsys, out, *flags, BANDS.replace("]]", "], [8, 30]]")
    )
    assert "not by kappa" in refusal(capsys, out, *flags, BANDS, "--metric=kappa")
    assert "other fixed settings" in refusal(capsys, out, *flags, BANDS, "--seeds=1")
    assert main(["fit", *flags, f"--out={out}"]) == 2
    save_study(tmp_path / "study", np.random.default_rng(1))
    assert "different data" in refusal(capsys, out, *flags, BANDS)
    assert ((out / "results.json").read_bytes(), records(out)) == before


@pytest.mark.parametrize(
    ("name", "words"),
    [("run.json", "`eegdg fit`"), ("sweep.csv", "would be lost"), ("sweep.json", "not a sweep's record")],
)
def test_a_folder_with_other_files_is_left_alone(name, words, study, tmp_path, capsys):
    (out := tmp_path / "out").mkdir()
    (out / name).write_text("{}")
    assert words in refusal(capsys, out, *study, *CSP, BANDS)
    assert [(path.name, path.read_text()) for path in out.iterdir()] == [(name, "{}")]


def test_a_diverging_candidate_stops_the_choice_until_it_is_skipped_or_removed(study, tmp_path, capsys):
    flags = [*study, *NETWORK, "--protocol.folds=2", "--trainer.gradient_clip_val=null"]
    out, over = tmp_path / "out", "--over=optimizer.lr=0.01,1e30,0.1"
    assert main(["sweep", *flags, over, f"--out={out}"]) in (1, 2)
    message = capsys.readouterr().err
    assert "optimizer.lr=1e+30" in message and "--skip_failed" in message
    assert not list(out.rglob("predictions.csv"))
    shutil.copytree(out, copy := tmp_path / "copy")
    done = records(copy)
    removed = sweep(copy, *flags, "--over=optimizer.lr=0.01,0.1")
    assert done and done.items() <= records(copy).items()
    skipped = sweep(out, *flags, over, "--skip_failed")
    assert choices(skipped) == choices(removed)
    [notice] = (each for each in skipped.notices if each.kind == "candidate_skipped")
    assert "optimizer.lr=1e+30 did not finish" in notice and notice in skipped["warnings"]
    assert sweep(out, *flags, over).metrics == skipped.metrics


def test_a_candidate_that_does_not_fit_the_data_is_named(study, tmp_path, capsys):
    flags = [*study, *NETWORK, "--config=methods/ensemble-curriculum"]
    flags += ["--over=model.members=50,2,40", "--protocol.name=cross_session"]
    assert "Candidate model.members=50: " in refusal(capsys, tmp_path / "out", *flags)
    assert list(choices(sweep(tmp_path / "out", *flags, "--skip_failed")).values()) == [{"model.members": 2}]

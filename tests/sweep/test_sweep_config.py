"""A sweep states only settings that ran."""

import pytest
import yaml
from pages import Page
from sweep.small import choices, records, refusal, sweep

from eegdg.cli.main import main

pytestmark = pytest.mark.slow
SMALL = ["--config=methods/tangent-space", "--data.subjects=4", "--data.trials=16", "--data.sessions=1"]
SMALL += ["--data.channels=4", "--over=model.penalty=[0.001, 3, 300]"]


def test_the_config_of_one_choice_gives_the_sweeps_predictions(tmp_path):
    result = sweep(tmp_path / "sweep", *SMALL, "--protocol.test=4")
    assert main(["fit", f"--config={tmp_path}/sweep/config.yaml", f"--out={tmp_path}/again"]) == 0
    assert (tmp_path / "again/predictions.csv").read_text() == (result.path / "predictions.csv").read_text()


def test_different_choices_are_stated_by_fold_and_refused_by_fit(tmp_path, capsys):
    result = sweep(tmp_path / "sweep", *SMALL, "--metric=ece")
    config = yaml.safe_load((result.path / "config.yaml").read_text())
    stated = {fold: {"model.penalty": own["model"]["penalty"]} for fold, own in config["sweep"].items()}
    assert stated == choices(result) and "penalty" not in config["model"]
    assert main(["fit", f"--config={result.path}/config.yaml", f"--out={tmp_path}/again"]) == 2
    assert "sweep" in capsys.readouterr().err
    assert all(str(tmp_path) not in Page(result.path / name).text for name in ("report.html", "sweep.html"))

    (result.path / "sweep.csv").write_text("my notes")
    sweep(result.path, *SMALL, "--metric=ece")
    assert [path.read_text() for path in result.path.glob("*kept*")] == ["my notes"]


def test_a_sweep_continues_from_its_own_config_and_only_from_that(tmp_path, capsys):
    result = sweep(tmp_path, *SMALL, "--metric=ece")
    jobs, predictions = records(tmp_path), (tmp_path / "predictions.csv").read_text()
    again = [f"--config={tmp_path}/config.yaml", SMALL[-1]]
    assert choices(sweep(tmp_path, *again)) == choices(result)
    assert records(tmp_path) == jobs and (tmp_path / "predictions.csv").read_text() == predictions
    assert "other fixed settings" in refusal(capsys, tmp_path, *again, "--protocol.train_fraction=0.5")


def test_candidates_may_be_methods_of_different_names(capsys):
    for axis in ("config=methods/csp,methods/mdm", "model.name=csp,mdm"):
        assert main(["sweep", f"--over={axis}", "--dry_run"]) == 0
        assert "2 candidates" in capsys.readouterr().out

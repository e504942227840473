"""A sweep states only settings that ran."""

import pytest
import yaml
from pages import Page
from sweep.small import choices, sweep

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

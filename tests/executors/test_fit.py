import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import torch
import yaml

import eegdg
import eegdg.executors
from eegdg.cli.main import COMMANDS, main

SMALL = [
    "--config=recipes/ensemble-paper",
    "--data.subjects=4",
    "--data.trials=12",
    "--data.channels=6",
    "--protocol.folds=4",
    "--trainer.max_epochs=2",
]
PLUGINS = """
import eegdg

class Broken(eegdg.LossTerm):
    def forward(self, step):
        return step.outputs.logits.sum() * float("nan")

class Untouchable(eegdg.DataModule):
    def load(self):
        raise AssertionError("the data was loaded")
"""


@pytest.fixture
def plugins(tmp_path, monkeypatch):
    (tmp_path / "fit_plugins.py").write_text(PLUGINS)
    monkeypatch.syspath_prepend(tmp_path)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("fit") / "run"
    assert main(["fit", *SMALL, "--seeds=[0, 1]", "--final", "--out", str(out)]) == 0
    return out


def test_the_run_folder_has_the_fixed_files_and_keys(run):
    for name in (
        "config.yaml",
        "report.html",
        "decoder/decoder.json",
        "folds/fold2-seed1/decoder/decoder.json",
    ):
        assert (run / name).is_file()
    results = json.loads((run / "results.json").read_text())
    facts = [results[key] for key in ("format", "complete", "access", "overlap", "lookahead")]
    assert facts == [1, True, "transductive", "none", True]
    assert list(results["metrics"]) == ["accuracy", "balanced_accuracy", "kappa", "f1", "auroc", "ece"]
    assert [results["folds"][0][part] for part in ("train", "validation", "test")] == [
        ["3", "4"],
        ["2"],
        ["1"],
    ]
    curves = pd.read_csv(run / "folds/fold1-seed0/curves.csv")
    assert list(curves["epoch"]) == [0, 1] and curves["loss/cross_entropy"].notna().all()
    assert torch.load(run / "folds/fold1-seed0/train.ckpt", weights_only=True)["finished"]


def test_the_metrics_follow_from_the_predictions(run):
    table = pd.read_csv(run / "predictions.csv")
    assert ",".join(table) == (
        "seed,fold,dataset,subject,session,run,trial,window,onset,target,label,prediction,p_left_hand,p_right_hand,quality"
    )
    assert (
        len(table) == 2 * 4 * 24
        and not table.duplicated(["seed", "subject", "session", "run", "trial"]).any()
    )
    right = (table["label"] == table["prediction"]).groupby([table["subject"], table["seed"]]).mean()
    assert eegdg.Result(run).metrics["accuracy"] == pytest.approx(right.mean())


def test_the_same_seed_gives_the_same_predictions_and_another_does_not(run, tmp_path):
    torch.manual_seed(5)
    state = torch.get_rng_state()
    again = eegdg.fit(run / "config.yaml", out=tmp_path, seeds=[1], final=False).predictions
    first = eegdg.Result(run).predictions
    pd.testing.assert_frame_equal(again, first[first["seed"] == 1].reset_index(drop=True))
    assert not np.allclose(again["p_left_hand"], first[first["seed"] == 0]["p_left_hand"])
    assert torch.equal(torch.get_rng_state(), state)


def test_one_process_needs_none_of_the_code_for_workers(tmp_path, monkeypatch):
    for name in ("worker_pool", "in_workers", "several_nodes", "slurm.submit"):
        monkeypatch.setitem(sys.modules, f"eegdg.executors.{name}", None)  # importing it now fails
        monkeypatch.delattr(eegdg.executors, name, raising=False)
    words = ["--config=methods/csp", "--data.subjects=3", "--data.trials=8", "--data.channels=4"]
    assert main(["fit", *words, f"--out={tmp_path}"]) == 0


def test_the_summary_labels_simulated_data_and_says_what_the_score_saw(run, capsys):
    before = (run / "results.json").read_bytes()
    assert main(["fit", "--config", str(run / "config.yaml"), "--out", str(run)]) == 0
    assert "SIMULATED data (access: transductive, overlap: none, lookahead: true)" in capsys.readouterr().out
    assert (run / "results.json").read_bytes() == before


def test_the_final_decoder_carries_the_cross_validated_score(run):
    score = json.loads((run / "decoder/decoder.json").read_text())["score"]
    assert (score["metrics"], score["access"]) == (eegdg.Result(run).metrics, "transductive")


@pytest.mark.slow
def test_the_default_method_learns_the_simulated_data(tmp_path):
    data = {"subjects": 9, "channels": 8, "window": [0.5, 2.5]}
    result = eegdg.fit(
        "methods/mirror", out=tmp_path, data=data, protocol={"folds": 3}, trainer={"max_epochs": 25}
    )
    assert result.metrics["accuracy"] > 0.6


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--modle.name=eegnet"], "Did you mean 'model'"),
        (["--model.name=egnet"], "Did you mean 'eegnet'"),
        (["--model.member=3"], "Did you mean 'model.members'"),
        (["--losses.corall"], "Did you mean 'coral'"),
        (["--losses.coral.wieght=1"], "Did you mean 'losses.coral.weight'"),
        (["--trainer.max_epoch=3"], "Did you mean 'trainer.max_epochs'"),
        (["--optimizer=adamm"], "Did you mean 'adam'"),
        (["--config", "methods/covmx"], "Did you mean 'methods/covmix'"),
        (["--config", "covmix"], "Did you mean 'methods/covmix'"),
        (["--config", "nowhere.yaml"], "nowhere.yaml does not exist"),
        (["--batch.size=0"], "batch.size cannot be 0"),
        (["--optimizer.lr=fast"], "optimizer.lr cannot be 'fast'"),
        (["--seeds=[1,", "2]"], "closing bracket"),
        (["--seeds=[1, 1]"], "different numbers"),
        (["--losses.curriculum"], "set model.members"),
        (
            ["--config=recipes/ensemble-paper", "--protocol.access=none"],
            "preprocess.align needs transductive access",
        ),
        (
            ["--protocol.access=causal", "--preprocess=false", "--config=methods/mcc"],
            "losses.mcc needs transd",
        ),
        (["--config=methods/mcc", "--final"], "no final decoder"),
        (["--config=methods/coral", "--batch.size=2"], "batch.size=2"),
        (["--config=methods/coral", "--config=methods/mdm"], "fitted without any"),
        (["--stages.a.init=b", "--stages.b"], "stages.a.init"),
        (["--losses.mine.name=json:JSONDecoder"], "must subclass eegdg.LossTerm"),
        (["stray"], "unrecognized arguments: stray"),
    ],
)
def test_a_mistake_is_named_before_any_data_loads(plugins, tmp_path, capsys, words, message):
    assert main(["fit", "--data=fit_plugins:Untouchable", *words, "--out", str(tmp_path / "run")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "run").exists()


def test_a_non_finite_loss_stops_the_run_and_names_the_term(plugins, tmp_path, capsys):
    assert main(["fit", *SMALL, "--losses.mine.name=fit_plugins:Broken", "--out", str(tmp_path / "run")]) == 1
    assert "term 'mine' became non-finite" in capsys.readouterr().err
    assert not eegdg.Result(tmp_path / "run").complete


@pytest.mark.slow
def test_a_folder_is_free_again_after_a_mistake_found_in_training(tmp_path, capsys):
    words = ["fit", *SMALL, "--out", str(tmp_path)]
    assert main([*words, "--config=methods/mirror", "--data.classes=[left_hand, feet]"]) == 2
    assert "transforms.mirror" in capsys.readouterr().err
    assert main(words) == 0


def test_someone_elses_files_are_not_overwritten(tmp_path, capsys):
    (tmp_path / "predictions.csv").write_text("mine")
    assert main(["fit", *SMALL, "--out", str(tmp_path)]) == 2
    assert "predictions.csv would be lost" in capsys.readouterr().err
    assert (tmp_path / "predictions.csv").read_text() == "mine"


def test_print_config_prints_yaml_and_trains_nothing(tmp_path, capsys):
    assert main(["fit", "--config", "methods/coral", "--print_config", "--out", str(tmp_path / "run")]) == 0
    assert "coral" in yaml.safe_load(capsys.readouterr().out)["losses"]
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("command", [None, *COMMANDS])
def test_help_does_not_import_torch(command):
    words = [sys.executable, "-X", "importtime", "-m", "eegdg", *([command] if command else []), "--help"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0 and "usage: eegdg" in done.stdout
    assert "torch" not in {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}

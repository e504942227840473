"""The real W&B client, against a small server on loopback and offline."""

import json
import os
import struct
import subprocess
import sys
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import wandb
from executors.small import SMALL, Fail, callback
from tracking.wandb_server import Server
from wandb.proto.wandb_internal_pb2 import Record

import eegdg
from eegdg.cli.main import main
from eegdg.config.load import load_config, to_yaml
from eegdg.core.errors import RunError
from eegdg.report import run_report
from eegdg.run.plan import make_plan
from eegdg.run.run import open_run
from eegdg.run.tracking import wandb_run
from eegdg.run.tracking.loggers import make_tracker

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error:The logger failed")]
KEY = "0" * 40
ROW = {"epoch": 0, "stage": "train", "model": 0, "loss/total": 0.5}


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A server, and the two files that `wandb login --host` writes for it."""
    server = Server()
    wandb.teardown()
    for name in [name for name in os.environ if name.startswith("WANDB_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    monkeypatch.setenv("WANDB__DISABLE_STATS", "true")
    monkeypatch.setenv("WANDB__DISABLE_MACHINE_INFO", "true")
    for name in ("WANDB_CONFIG_DIR", "WANDB_CACHE_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "settings").write_text(f"[default]\nbase_url = {server.url}\n")
    (tmp_path / "netrc").write_text(f"machine 127.0.0.1:{server.server_port} login user password {KEY}\n")
    assert wandb.setup().settings.base_url == server.url
    wandb.teardown()
    yield server
    wandb.teardown()
    server.stop()


@pytest.fixture
def no_figures(monkeypatch):
    """They take most of a summary's time, and one test has them."""
    monkeypatch.setattr(run_report, "report_figures", lambda folder: {})


def offline_records(folder):
    """A `.wandb` file is a LevelDB log: blocks of pieces, of which kinds 1 and 4 end a record."""
    [file] = folder.glob("wandb/offline-run-*/*.wandb")
    block, header = 32768, 7
    data, at, pieces = file.read_bytes(), header, b""
    while at + header <= len(data):
        if -at % block in range(1, header):
            at += -at % block
            continue
        _, size, kind = struct.unpack_from("<IHB", data, at)
        pieces, at = pieces + data[at + header : at + header + size], at + header + size
        if kind in (1, 4):
            yield Record.FromString(pieces)
            pieces = b""


def one_job(folder):
    """A tracker with a job to follow, and no training."""
    config = load_config([SMALL, {"logger": "wandb"}])
    run = open_run(make_plan(config), folder)
    folder.mkdir()
    return make_tracker(config).follow(run, run.jobs[0])


def test_a_self_hosted_server_gets_each_job_once_and_the_summary(server, tmp_path, capsys):
    out, configs = tmp_path / "run", (SMALL, "methods/coral", callback(Fail, flag=str(tmp_path / "flag")))
    logger = {"name": "wandb", "project": "me/bci"}
    (tmp_path / "flag").touch()
    with pytest.raises(RunError):
        eegdg.fit(*configs, logger=logger, out=out)
    runs = server.named()
    assert runs["fold1-seed0"]["exitcode"] == 1 and "accuracy" not in runs["summary"]["summary"]
    result = eegdg.fit(*configs, logger=logger, out=out)
    assert "wandb sync" not in capsys.readouterr().err

    assert len(server.runs) == 3, "a resumed job continues its run"
    [(entity, project, _)] = {(run["entity"], run["project"], run["groupName"]) for run in runs.values()}
    assert (entity, project) == ("me", "bci")
    for job in ("fold1-seed0", "fold2-seed0"):
        assert json.loads(runs[job]["config"])["losses"]["value"]["coral"]["weight"] == 1
        curves = pd.read_csv(out / "folds" / job / "curves.csv")
        for name in ("epoch", "loss/coral", "loss/cross_entropy", "validation/accuracy"):
            assert [row[name] for row in runs[job]["history"]] == pytest.approx(list(curves[name]))
        assert "decoder/validation/accuracy" in runs[job]["summary"]
    summary = runs["summary"]["summary"]
    assert [summary[key] for key in ("access", "overlap", "lookahead")] == ["transductive", "none", True]
    assert summary["above_chance"] == result.above_chance
    assert summary["accuracy"] == result.metrics["accuracy"]
    assert any(name.startswith("figures/") for name in summary)
    table = max(out.glob("wandb/run-*/files/media/table/*.json"), key=lambda path: path.stat().st_size)
    scores = {row[0]: row[1] for row in json.loads(table.read_text())["data"]}
    assert scores == {f"person{subject}": each["accuracy"] for subject, each in result.subjects.items()}
    kept = {path.suffix for path in out.glob("wandb/run-*/files/**/*") if path.is_file()}
    assert kept <= {".json", ".html", ".txt", ".yaml", ".log"}, "no EEG and no weights"


@pytest.mark.parametrize(("asked", "regression"), [(False, False), (True, False), (False, True)])
def test_the_server_gets_ids_and_paths_only_if_asked(asked, regression, server, tmp_path, monkeypatch):
    monkeypatch.delenv("WANDB__DISABLE_MACHINE_INFO")
    (data := tmp_path / "clinic").mkdir()
    for name in ("Miller", "Novak"):
        x = np.random.default_rng(len(name)).normal(0, 10, (24, 3, 200))
        labels = {"effort": x.std(axis=(1, 2))} if regression else {"y": ["a", "b"] * 12}
        np.savez(data / f"{name}.npz", X=x, **labels, sfreq=100, ch_names=["C3", "Cz", "C4"])
    config = {
        "data": {"path": f"{data}/{{subject}}.npz", "subjects": ["Miller", "Novak"]},
        "protocol": {"folds": "loso", "validation": 0, "calibration": 0.5},
        "stages": {"all": {}, "tune": {"init": "all", "train_on": "calibration"}},
        "trainer": {"max_epochs": 1},
        "selection": "last",
        "logger": {"name": "wandb", "identifiers": asked},
    }
    if regression:
        config["data"]["target"] = "effort"
    (data / "study.yaml").write_text(to_yaml(config))
    words = ["fit", "--config=methods/erm", f"--config={data}/study.yaml", f"--out={data}/ward7"]
    monkeypatch.setattr(sys, "argv", [str(data / "script.py"), *words])
    assert main(words) == 0
    wandb.teardown()
    sent = b"".join(server.received).decode(errors="replace")
    private = ["Miller", "Novak", "clinic", "ward7", str(tmp_path)]
    assert [text for text in private if text in sent] == (private if asked else [])
    assert len(server.runs) == 3 and "max_epochs" in sent and ("tune-person2/" in sent) != asked
    if regression:
        summary = server.named()["summary"]["summary"]
        assert summary["mae"] == eegdg.Result(data / "ward7").metrics["mae"] and "accuracy" not in summary


def test_under_an_agent_jobs_stay_apart_and_the_summary_is_the_sweeps_run(
    server, no_figures, tmp_path, monkeypatch
):
    (tmp_path / "drawn.yaml").write_text("optimizer.lr: {value: 0.01}\n")
    agent = {"SWEEP_ID": "search", "RUN_ID": "trial7", "PROJECT": "tuning", "SWEEP_PARAM_PATH": "drawn.yaml"}
    for name, value in agent.items():
        monkeypatch.setenv(f"WANDB_{name}", value)
    result = eegdg.fit(SMALL, logger={"name": "wandb", "project": "other"}, out=tmp_path / "run")
    trial = server.runs.pop("trial7")
    assert trial["sweep"] == "search" and trial["project"] == "tuning"
    validation = [fold["validation_metrics"]["accuracy"] for fold in result["folds"]]
    assert trial["summary"]["validation/accuracy"] == pytest.approx(sum(validation) / 2)
    jobs = [(len(run["history"]), run["project"], run.get("sweep")) for run in server.runs.values()]
    assert jobs == [(3, "tuning", None)] * 2


def test_an_unreachable_server_costs_a_sweep_nothing_and_its_summary_can_be_synced(
    server, no_figures, tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr(wandb_run, "TIMEOUT", 1.0)
    server.stop()
    (tmp_path / "small.yaml").write_text(to_yaml({**SMALL, "logger": "wandb"}))
    words = ["sweep", "--config=small.yaml", "--trainer.max_epochs=1", "--over=optimizer.lr=0.01,0.1"]
    assert main([*words, "--protocol.name=cross_session", "--data.sessions=2", "--out=run"]) == 0
    advice = capsys.readouterr().err.partition("wandb sync ")[2].splitlines()[0].split()
    assert len([run for pattern in advice for run in tmp_path.glob(pattern)]) == 3
    summary = {
        item.key: item.value_json
        for each in offline_records(tmp_path / "run")
        for item in each.summary.update
    }
    assert float(summary["accuracy"]) == eegdg.Result("run").metrics["accuracy"]


@pytest.mark.parametrize("status", [None, 401, 500], ids=["no login", "refused", "failing"])
def test_a_job_that_cannot_go_online_logs_offline(status, server, tmp_path, monkeypatch):
    monkeypatch.setattr(wandb_run, "TIMEOUT", 1.0 if status == 500 else 30.0)
    server.status = status
    if not status:
        (tmp_path / "netrc").unlink()
    expected = pytest.warns(UserWarning, match="W&B logs offline") if status else nullcontext()
    with expected, one_job(tmp_path / "run") as log:
        log.add(ROW)
    [row] = [each.history for each in offline_records(tmp_path / "run") if each.HasField("history")]
    assert "0.5" in [item.value_json for item in row.item] and not server.runs


def test_a_server_lost_in_mid_run_ends_the_wait_and_the_advised_sync_sends_the_rest(
    server, tmp_path, monkeypatch
):
    monkeypatch.setattr(wandb_run, "TIMEOUT", 2.0)
    with pytest.warns(UserWarning, match="wandb sync --include-online"), one_job(tmp_path / "run") as log:
        server.status = 503
        log.add(ROW)
    wandb.teardown()
    [sent] = server.runs.values()
    assert not sent["history"]
    server.status = None
    [], [unsent] = wandb_run.unsent_runs(tmp_path / "run")
    subprocess.run(
        [sys.executable, "-m", "wandb", "sync", "--include-online", unsent], check=True, timeout=120
    )
    assert [row["loss/total"] for row in sent["history"]] == [0.5]
    assert wandb_run.unsent_runs(tmp_path / "run") == ([], [])


def test_a_study_is_one_project_whose_runs_group_by_dataset_method_and_seed(server, tmp_path, no_figures):
    small = {"data": {"subjects": 3, "trials": 8, "channels": 3}, "protocol": {"test": "3"}}
    study = {"title": "my paper", "datasets": {"lab": small}, "methods": {"erm": "methods/erm"}}
    table = eegdg.benchmark(study, tmp_path / "out", seeds=[0, 1], logger="wandb", trainer={"max_epochs": 2})
    runs = server.named()
    assert {run["project"] for run in runs.values()} == {"my paper"}
    config = json.loads(runs["lab/erm/fold1-seed1"]["config"])
    assert [config[key]["value"] for key in ("dataset", "method", "seed")] == ["lab", "erm", 1]
    assert runs["lab/erm/fold1-seed1"]["history"][-1]["optimizer/lr"] > 0
    scores = [runs[f"lab/erm/seed{seed}"]["summary"]["test/accuracy"] for seed in (0, 1)]
    assert np.mean(scores) == pytest.approx(table["mean"][0])
    assert "table" in runs["tables"]["summary"]

import json
import os
import resource
import signal
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import torch
from executors.small import SMALL, Fail, Hold, callback, held, predictions, start, wait_for
from recording_files import save_arrays

import eegdg
from eegdg.cli.main import main
from eegdg.config.load import to_yaml
from eegdg.core.errors import RunError
from eegdg.training import checkpoint

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*fork")]


def in_a_child(work):
    """The exit code of a forked process, which spares each attempt the imports."""
    if not (child := os.fork()):
        status = 70
        try:
            status = work()
        finally:
            os._exit(status)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def fit_command(folder, *configs):
    """`eegdg fit` into `folder/run`, as a function."""
    words = ["fit", f"--out={folder / 'run'}"]
    for index, config in enumerate(configs):
        if not isinstance(config, str):
            (folder / f"{index}.yaml").write_text(to_yaml(config))
        words.append(f"--config={config if isinstance(config, str) else folder / f'{index}.yaml'}")
    return lambda: main(words)


@pytest.mark.parametrize(
    "configs",
    [
        ["methods/knife", "methods/groupdro", {"final": True}],
        pytest.param(["methods/macnet", "methods/sma", {"optimizer": "adamw"}], marks=pytest.mark.exhaustive),
    ],
    ids=["stages", "manifolds"],
)
@pytest.mark.slow
def test_a_run_that_is_killed_in_every_write_ends_as_an_undisturbed_one(configs, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "INTERVAL", 0)
    configs = [SMALL, {"protocol": {"name": "cross_session"}, "data": {"sessions": 2}}, *configs]
    eegdg.fit(*configs, out=tmp_path / "calm")
    deaths, fit = tmp_path / "deaths", fit_command(tmp_path, *configs)
    deaths.touch()

    def until_a_new_write():
        replace, counts = os.replace, Counter()

        def fatal(partial, target):
            name = "/".join(part.split("-", 2)[-1] for part in Path(target).parts[-2:])
            counts[name] += 1
            if (line := f"{name} {counts[name]}\n") not in deaths.read_text():
                deaths.write_text(deaths.read_text() + line)
                os.kill(os.getpid(), signal.SIGKILL)
            replace(partial, target)

        os.replace = fatal
        return fit()

    while status := in_a_child(until_a_new_write):
        assert status == -signal.SIGKILL and len(deaths.read_text().splitlines()) < 100
    assert all(name in deaths.read_text() for name in ("train.ckpt 2", "job.json", "results.json"))
    assert predictions(tmp_path / "run") == predictions(tmp_path / "calm")
    for calm in [*(tmp_path / "calm").rglob("*.safetensors"), *(tmp_path / "calm").rglob("curves.csv")]:
        assert (tmp_path / "run" / calm.relative_to(tmp_path / "calm")).read_bytes() == calm.read_bytes()
    assert not list((tmp_path / "run").rglob(".partial-*"))


def test_a_failed_job_loses_no_other_and_carries_on_from_its_checkpoint(tmp_path, capsys):
    fit, run = fit_command(tmp_path, SMALL, callback(Fail, flag=str(tmp_path / "flag"))), tmp_path / "run"
    (tmp_path / "flag").touch()
    assert fit() == 1 and f"Log: {run}/folds/fold1-seed0/job.log" in capsys.readouterr().err
    results = json.loads((run / "results.json").read_text())
    assert not results["complete"] and [job["job"] for job in results["failed"]] == ["fold1-seed0"]
    assert "ZeroDivisionError" in (run / results["failed"][0]["log"]).read_text()
    assert len(torch.load(run / "folds/fold1-seed0/train.ckpt", weights_only=True)["history"]) == 1
    finished = (run / "folds/fold2-seed0/job.json").stat().st_mtime_ns
    assert fit() == 0 and (run / "folds/fold2-seed0/job.json").stat().st_mtime_ns == finished
    assert predictions(run) == predictions(eegdg.fit(SMALL, out=tmp_path / "calm").path)


def test_another_config_or_other_data_is_refused_with_the_difference(tmp_path):
    for subject in range(3):
        save_arrays(tmp_path / f"{subject}.npz", subject)
    config = {"data": {"name": "files", "path": f"{tmp_path}/*.npz"}, "trainer": {"max_epochs": 1}}
    before = predictions(eegdg.fit(config, out=tmp_path / "run").path)
    with pytest.raises(eegdg.UserError, match=r"optimizer\.lr: 0\.02 -> 0\.5"):
        eegdg.fit(config, optimizer={"lr": 0.5}, out=tmp_path / "run")
    save_arrays(tmp_path / "0.npz", 0, y=np.arange(8) // 4)
    with pytest.raises(eegdg.UserError, match=r"different data:\s+digest of signals and labels"):
        eegdg.fit(config, out=tmp_path / "run")
    assert predictions(tmp_path / "run") == before


def test_a_write_that_finds_no_room_gives_a_clear_error_and_no_half_result(tmp_path):
    eegdg.fit(SMALL, out=tmp_path / "calm")

    def cramped():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
        with pytest.raises((RunError, OSError)) as caught:
            eegdg.fit(SMALL, out=tmp_path / "run")
        (tmp_path / "error").write_text(str(caught.value))
        return 0

    assert in_a_child(cramped) == 0 and "ulimit -f" in (tmp_path / "error").read_text()
    assert not eegdg.Result(tmp_path / "run").complete and not list(tmp_path.rglob(".partial-*"))
    assert predictions(eegdg.fit(SMALL, out=tmp_path / "run").path) == predictions(tmp_path / "calm")


def alive(pid):
    status = Path(f"/proc/{pid}/status")
    return status.exists() and "zombie" not in status.read_text()


@pytest.mark.parametrize("stop", [pytest.param("ctrl-c", marks=pytest.mark.exhaustive), "kill"])
@pytest.mark.slow
def test_a_live_run_has_its_folder_to_itself_and_its_workers_end_with_it(stop, tmp_path):
    configs = SMALL, callback(Hold, folder=str(tmp_path))
    process = start(tmp_path, *configs, {"jobs": 2})
    try:
        wait_for(lambda: len(held(tmp_path)) == 2)
        with pytest.raises(eegdg.UserError, match="Another run is using"):
            eegdg.fit(*configs, out=tmp_path / "run")
        os.killpg(process.pid, signal.SIGINT) if stop == "ctrl-c" else process.kill()
        output = process.communicate(timeout=120)[0]
        wait_for(lambda: not any(map(alive, held(tmp_path))), 60)
    finally:
        process.kill()
    assert stop == "kill" or (process.returncode == 130 and "Traceback" not in output)
    (tmp_path / "go").touch()
    assert eegdg.fit(*configs, out=tmp_path / "run").complete
    assert predictions(tmp_path / "run") == predictions(eegdg.fit(SMALL, out=tmp_path / "calm").path)

"""The real W&B client, offline, and TensorBoard: what they wrote is read back."""

import json
import struct

import pandas as pd
import pytest
from execution.small import SMALL, Fail, callback
from wandb.proto.wandb_internal_pb2 import Record

import eegdg
from eegdg.core.errors import RunError

BLOCK, HEADER = 32768, 7


def records(file):
    """A `.wandb` file is a LevelDB log: blocks of pieces, of which kinds 1 and 4 end a record."""
    data, at, pieces = file.read_bytes(), HEADER, b""
    while at + HEADER <= len(data):
        if -at % BLOCK in range(1, HEADER):
            at += -at % BLOCK
            continue
        _, size, kind = struct.unpack_from("<IHB", data, at)
        pieces, at = pieces + data[at + HEADER : at + HEADER + size], at + HEADER + size
        if kind in (1, 4):
            yield Record.FromString(pieces)
            pieces = b""


def values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


def logged(folder):
    runs = []
    for file in sorted(
        (folder / "wandb").glob("offline-run-*/*.wandb"), key=lambda file: file.stat().st_mtime
    ):
        found = list(records(file))
        [head, *_] = [each.run for each in found if each.HasField("run")]
        history = [values(each.history.item) for each in found if each.HasField("history")]
        summary = values(item for each in found for item in each.summary.update)
        runs.append((head, history, summary, file.parent))
    return runs


def test_without_a_login_each_job_and_the_summary_are_logged_offline(tmp_path, monkeypatch, capsys):
    for name in ("WANDB_MODE", "WANDB_API_KEY", "WANDB_IDENTITY_TOKEN_FILE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("NETRC", str(tmp_path / "no-netrc"))
    out, configs = tmp_path / "run", (SMALL, "methods/coral", callback(Fail, flag=str(tmp_path / "flag")))
    (tmp_path / "flag").touch()
    with pytest.raises(RunError):
        eegdg.fit(*configs, logger="wandb", out=out)
    result = eegdg.fit(*configs, logger="wandb", out=out)
    assert f"wandb sync {out}/wandb/offline-run-*" in capsys.readouterr().err

    runs = logged(out)
    latest = {head.display_name: (head, *rest) for head, *rest in runs}
    assert set(latest) == {"fold1-seed0", "fold2-seed0", "summary"}
    assert len({head.run_group for head, *_ in runs}) == 1
    assert len({head.run_id for head, *_ in runs}) == 3, "a resumed job continues its run"
    for job in ("fold1-seed0", "fold2-seed0"):
        head, history, summary, _ = latest[job]
        assert values(head.config.update)["losses"] == {"coral": {"weight": 1.0}}
        curves = pd.read_csv(out / "folds" / job / "curves.csv")
        for name in ("epoch", "loss/coral", "loss/cross_entropy", "validation/accuracy"):
            assert [row[name] for row in history] == pytest.approx(list(curves[name]))
        assert "decoder/validation/accuracy" in summary

    _, _, summary, folder = latest["summary"]
    assert [summary[key] for key in ("access", "overlap", "lookahead")] == ["transductive", "none", True]
    [table] = folder.glob("files/media/table/*.json")
    rows = json.loads(table.read_text())["data"]
    assert {row[0]: row[1] for row in rows} == {
        id_: each["accuracy"] for id_, each in result.subjects.items()
    }
    assert list(folder.glob("files/media/html/**/*.html"))
    kept = {path.suffix for *_, folder in runs for path in (folder / "files").rglob("*") if path.is_file()}
    assert kept <= {".json", ".html", ".txt", ".yaml", ".log"}, "no EEG and no weights"


def test_tensorboard_gets_the_curves(tmp_path):
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    job = eegdg.fit(SMALL, logger="tensorboard", out=tmp_path).path / "folds/fold1-seed0"
    points = events.EventAccumulator(str(job / "tensorboard")).Reload().Scalars("loss/cross_entropy")
    expected = pd.read_csv(job / "curves.csv")["loss/cross_entropy"]
    assert [point.value for point in points] == pytest.approx(list(expected))

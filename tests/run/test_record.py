"""A run records its code, and a repeat of it says whether it came out the same."""

import json
import os
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

import eegdg
from eegdg.config.load import load_config
from eegdg.run.plan import make_plan
from eegdg.run.record.user_code import git_states, record_code
from eegdg.run.record.versions import versions_of

SMALL = {"data": {"subjects": 2, "trials": 12, "channels": 3}, "protocol": "cross_session"}
PLUGIN = """
import eegdg
from lab_settings import GAIN

class Gain(eegdg.Preprocessor):
    def forward(self, x):
        import yaml
        return GAIN * x
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("EEGDG_FIGURES", "none")
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "patient_smith").mkdir()
    monkeypatch.chdir(tmp_path / "patient_smith")
    Path("lab_gain.py").write_text(PLUGIN)
    Path("lab_settings.py").write_text("GAIN = 2\nTOKEN = 'hunter2'\n")
    yield Path.cwd()
    for module in ("lab_gain", "lab_settings"):
        sys.modules.pop(module, None)


def git(*words):
    who = ["-c", "user.name=A", "-c", "user.email=a@example.org"]
    return subprocess.run(["git", *who, *words], check=True, capture_output=True, text=True).stdout.strip()


def commit(*files):
    git("init")
    git("add", *files)
    git("commit", "-m", "Add files")
    return git("rev-parse", "HEAD")


def test_a_repository_is_dirty_where_the_commit_does_not_give_the_code(folder):
    files = [folder / "lab_gain.py"]
    first = commit("lab_settings.py")
    assert git_states([]) == [{"commit": first, "dirty": False}]
    assert git_states(files) == [{"commit": first, "dirty": True}]
    second = commit("lab_gain.py")
    assert git_states(files) == [{"commit": second, "dirty": False}]
    Path("lab_settings.py").write_text("GAIN = 3\n")
    assert git_states(files) == [{"commit": second, "dirty": True}]


def test_of_a_script_only_the_plugins_definitions_are_kept(folder, monkeypatch):
    script = "import eegdg\nKEY = 'hunter2'\ndef double(x):\n    return 2 * x\n"
    script += "class Gain(eegdg.Preprocessor):\n    def forward(self, x):\n        return double(x)\n"
    Path("script.py").write_text(script)
    main = type(sys)("__main__")
    main.__file__ = str(folder / "script.py")
    monkeypatch.setitem(sys.modules, "__main__", main)
    exec(compile(script, main.__file__, "exec"), vars(main))
    record_code(make_plan(load_config([{"preprocess": {"gain": {"name": main.Gain}}}])), folder, {})
    kept = Path("plugin-source/__main__.py").read_text()
    assert (kept.count("def double"), kept.count("def forward"), "hunter2" in kept) == (1, 1, False)


@pytest.mark.slow
def test_the_distribution_of_a_wrapped_network_is_listed_only_where_it_is_used():
    pytest.importorskip("braindecode")
    wrapped = {"model": {"name": "braindecode", "architecture": "ShallowFBCSPNet"}}
    assert versions_of(make_plan(load_config([wrapped])))["braindecode"] == metadata.version("braindecode")
    assert "braindecode" not in versions_of(make_plan(load_config(["methods/erm"])))


@pytest.mark.slow
def test_a_run_keeps_the_users_code_and_passes_none_of_it_on():
    head = commit("lab_gain.py", "lab_settings.py")
    git("remote", "add", "origin", "https://me:hunter2@example.org/lab.git")
    eegdg.fit(SMALL, "methods/csp", preprocess={"gain": "lab_gain:Gain"}, out="run")
    results = json.loads(Path("run/results.json").read_text())
    assert results["code"]["git"] == [{"commit": head, "dirty": False}]
    assert results["versions"]["PyYAML"] == metadata.version("pyyaml")
    assert list(results["code"]["files"]) == ["lab_gain.py", "lab_settings.py"]
    assert Path("run/plugin-source/lab_gain.py").read_text() == PLUGIN
    assert head in Path("run/report.html").read_text()
    holders = [path for path in Path("run").rglob("*") if path.is_file() and b"hunter2" in path.read_bytes()]
    assert holders == [Path("run/plugin-source/lab_settings.py")]
    assert "patient_smith" not in Path("run/report.html").read_text() + json.dumps(results["code"])


@pytest.mark.slow
@pytest.mark.parametrize("method", [["methods/csp"], ["methods/ridge", {"data": {"target": "effort"}}]])
def test_a_repeat_says_whether_data_and_predictions_are_the_same(method):
    def repeat(out, **overrides):
        result = eegdg.fit("first/config.yaml", out=out, **overrides)
        return json.loads((result.path / "results.json").read_text())

    eegdg.fit(SMALL, *method, out="first")
    same = repeat("same")
    assert same["repeat"]["same_data"] and same["repeat"]["largest_difference"] == 0
    assert "the data is the same and the predictions are the same." in same["notes"][-1]
    other = repeat("other", data={"seed": 1})
    assert not other["repeat"]["same_data"] and not other["repeat"]["same_predictions"]
    assert "other settings in data" in other["notes"][-1]
    # As if another version of a library had given other answers.
    table = eegdg.Result("first").predictions
    column = "prediction" if "training_mean" in table else "p_left_hand"
    table.loc[0, column] += 0.1
    table.to_csv("first/predictions.csv", index=False)
    with pytest.warns(UserWarning, match="the data is the same and the predictions differ"):
        assert not repeat("changed")["repeat"]["same_predictions"]


@pytest.mark.slow
@pytest.mark.parametrize("edited", [False, True])
def test_an_unfinished_run_of_a_release_keeps_only_the_files_that_were_edited(edited, monkeypatch, tmp_path):
    monkeypatch.setattr("eegdg.runtime.files._receipts", lambda: tmp_path / "receipts")
    run = Path(shutil.copytree(Path(__file__).parents[1] / "fixtures/format-1/run", "run"))
    results = json.loads((run / "results.json").read_text()) | {"complete": False}
    (run / "results.json").write_text(json.dumps(results, indent=2, ensure_ascii=False) + "\n")
    (run / "report.html").write_text("<html>The run is incomplete.</html>\n")
    names = ["config.yaml", "predictions.csv", "report.html", "results.json"]
    for name in names * edited:
        (run / name).write_text((run / name).read_text() + "\n# my note")
    for path in run.iterdir():
        os.utime(path, (1e9, 1e9))
    eegdg.fit(run / "config.yaml", out=run)
    assert sorted(path.name.replace("-kept-1", "") for path in run.glob("*-kept-*")) == names * edited

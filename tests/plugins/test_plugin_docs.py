"""The code in the docs runs as it is written."""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import eegdg
from eegdg.cli.main import main
from eegdg.config.registry import entry_points

pytestmark = pytest.mark.slow

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """In an empty folder, write a page's files and run its `eegdg` commands."""
    (tmp_path / "empty").mkdir()
    monkeypatch.chdir(tmp_path / "empty")
    monkeypatch.setattr(sys, "path", list(sys.path))

    def page(name):
        text = (DOCS / name).read_text(encoding="utf-8")
        for body, file in re.findall(r"```\w+\n(# (\w+\.\w+)\n.*?)```", text, re.DOTALL):
            Path(file).write_text(body, encoding="utf-8")
        for command in re.findall(r"^eegdg (.*)", text, re.MULTILINE):
            assert main(shlex.split(command)) == 0, command

    yield page
    entry_points.cache_clear()


def test_the_plugin_page_goes_from_an_empty_folder_to_a_trained_plugin(follow, tmp_path, monkeypatch, capsys):
    follow("plugins.md")
    plain, mine = (eegdg.Result(f"runs/{name}").predictions["p_left_hand"] for name in ("erm", "mine"))
    assert (plain - mine).abs().max() > 1e-4
    runpy.run_path("test_my_loss.py")["test_conformance"]()

    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check"]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *offline, "--target", tmp_path / "site", "."], check=True
    )
    monkeypatch.syspath_prepend(tmp_path / "site")
    entry_points.cache_clear()
    assert main(["list", "feature_norm"]) == 0
    assert "feature_norm: loss from my-eegdg-plugin" in capsys.readouterr().out


def test_the_scikit_learn_example_trains_and_its_decoder_loads_only_when_allowed(follow):
    follow("methods/classical.md")
    assert eegdg.Result("runs/svm").metrics["accuracy"] > 0.6
    folder = next(Path("runs/svm/folds").glob("*/decoder"))
    assert sorted(file.suffix for file in folder.iterdir()) == [".json", ".safetensors"]
    with pytest.raises(eegdg.UserError, match="allow"):
        eegdg.Decoder.load(folder)
    eegdg.Decoder.load(folder, allow=["my_pipelines"]).save("copy")
    assert Path("copy/weights.safetensors").read_bytes() == (folder / "weights.safetensors").read_bytes()

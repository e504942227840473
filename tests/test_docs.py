"""The manual's commands and code run as they are written, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

from eegdg.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def follow(page, *fit_flags):
    """Run a page's commands, and its Python unless that would download a dataset."""
    text = (ROOT / "docs" / page).read_text(encoding="utf-8").replace("\\\n", "")
    for language, block in re.findall(r"```(\w*)\n(.*?)```", text, re.DOTALL):
        for command in re.findall(r"^eegdg (.*)", block, re.MULTILINE):
            words = shlex.split(command)
            assert main([*words, *(fit_flags if words[0] == "fit" else ())]) == 0, command
        if language == "python" and "moabb" not in block:
            exec(block, {})


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.filterwarnings("ignore:The decoder is not calibrated", "ignore:Too few trials")
@pytest.mark.parametrize(
    ("page", "printed"),
    [
        ("python.md", "transductive"),
        ("sweeps.md", "8 candidates"),
    ],
)
@pytest.mark.slow
def test_a_page_runs(page, printed, capsys):
    follow(page, "--trainer.max_epochs=1")
    assert printed in capsys.readouterr().out


@pytest.mark.slow
def test_the_page_on_pretraining_runs(capsys):
    small = "--data.subjects=1-3 --data.channels=[C3,Cz,C4,Pz] --protocol.folds=3 --model.members=1"
    follow("pretraining.md", "--trainer.max_epochs=1", *small.split())
    assert "Kept: every layer" in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_files_and_headings(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], anchor

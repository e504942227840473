"""The tutorials run and make their pages, on fewer people and for fewer epochs."""

import re
import runpy
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FEWER = {
    "first_decoder": {
        "subjects=1-10": "subjects=1-3 --protocol.test=1 --trainer.max_epochs=1 --model.members=1",
    },
    "own_files": {
        "[1, 2, 3, 4, 5, 6, 8, 10]": "[1, 2, 4]",
        "study/S{subject}R{run}.edf": "study/S{subject}R04.edf",
        "tangent-space --final": "tangent-space --protocol.test=001 --final",
        "new/S007R08.edf new": "new",
    },
    "clinical_study": {"24 * 200": "8 * 200"},
    "own_method": {
        '"11-20"': '"11-12"',
        '{"test": "20"}': '{"test": "12"}, trainer={"max_epochs": 1}',
        "subjects: 1-10": "subjects: 1-4",
        "{folds: 3}": "{folds: 2}",
        "  csp: methods/csp\n": "",
        "    init: {from": "    trainer: {max_epochs: 1}\n    init: {from",
        "seeds: [0]\n": "trainer: {max_epochs: 1}\n",
    },
}


def script_of(name):
    return (ROOT / "tutorials" / f"{name}.py").read_text(encoding="utf-8")


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Run a tutorial in its reduced form, and return its page's output."""
    monkeypatch.syspath_prepend(ROOT / "tutorials")
    monkeypatch.setenv("EEGDG_FIGURES", "all")
    monkeypatch.delenv("MNE_DATASETS_EEGBCI_PATH", raising=False)
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))  # so that MNE_DATA alone says where the files are
    monkeypatch.delitem(sys.modules, "my_net", raising=False)
    monkeypatch.delitem(sys.modules, "my_loss", raising=False)

    def reduced(name):
        script = script_of(name)
        for written, fewer in FEWER[name].items():
            assert written in script
            script = script.replace(written, fewer)
        make_page = runpy.run_path(str(ROOT / "scripts" / "make-tutorials"))["make_page"]
        page = make_page(name, script, tmp_path).read_text(encoding="utf-8")
        assert list(tmp_path.glob("*.png")) and "terminal(" not in page
        return [" ".join(block.split()) for block in re.findall(r"```text\n(.*?)```", page, re.DOTALL)]

    yield reduced
    sys.modules.pop("my_net", None)
    sys.modules.pop("my_loss", None)


@pytest.mark.slow
def test_a_first_decoder(physionet, follow):
    print(*follow("first_decoder"), sep="\n\n")


@pytest.mark.slow
def test_from_files_to_live_use(physionet, follow):
    print(*follow("own_files"), sep="\n\n")


@pytest.mark.slow
def test_a_clinical_study(follow):
    print(*follow("clinical_study"), sep="\n\n")


@pytest.mark.slow
def test_from_a_plain_module_and_its_weights_to_a_table(physionet, follow):
    print(*follow("own_method"), sep="\n\n")

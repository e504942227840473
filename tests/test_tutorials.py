"""The tutorials run and make their pages, on fewer people and for fewer epochs."""

import re
import runpy
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FEWER = {
    "first_decoder": {
        "subjects=1-10": "subjects=1-3",
        "FC3,FCz,FC4,C3,Cz,C4,CP3,CPz,CP4": "C3,Cz,C4",
        "--protocol.folds=3": "--protocol.test=1 --trainer.max_epochs=1 --model.members=1",
        "[4, 8, 12]": "[4]",
    },
    "own_files": {
        "[1, 2, 4, 8, 10, 15, 19, 20]": "[1, 2]",
        "study/S{subject}R{run}.edf": "study/S{subject}R04.edf",
        "--protocol.folds=4": "--protocol.test=001 --trainer.max_epochs=1",
        "--out personal": "--epochs 1 --out personal",
        "new/S007R08.edf new/S007R12.edf": "new/S007R12.edf --step 1",
        "step=0.25": "step=2",
        "signal.shape[1], 40)": "signal.shape[1] // 4, 40)",
    },
    "clinical_study": {
        "24 * 200": "8 * 200",
        "range(12)": "range(4)",
        '11, "east": 11, "south": 1, "west": 1': '4, "east": 4, "south": 0, "west": 0',
        '6, "east": 6, "south": 6, "west": 6': '2, "east": 2, "south": 2, "west": 2',
        "--out runs/pooled": "--protocol.folds=2 --out runs/pooled",
        "--protocol.by=site --": "--protocol.by=site --protocol.test=north --",
    },
    "own_method": {
        '"11-20"': '"11-12"',
        '{"test": "20"}, {"max_epochs": 30}': '{"test": "12"}, {"max_epochs": 1}',
        "subjects: 1-10": "subjects: 1-3",
        "{folds: 3}": "{test: 1-2}",
        "  csp: methods/csp\n": "",
        "ablate: [mine]\n": "",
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
    monkeypatch.delenv("MNE_DATASETS_EEGBCI_PATH", raising=False)
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))  # so that MNE_DATA alone says where the files are
    monkeypatch.delitem(sys.modules, "my_net", raising=False)
    monkeypatch.delitem(sys.modules, "my_loss", raising=False)

    def reduced(name):
        # The tests' runs draw no charts, so the cells that would show them go.
        script = re.sub(r'# %%\nPicture\("runs/.*\n', "", script_of(name))
        for written, fewer in FEWER[name].items():
            assert written in script
            script = script.replace(written, fewer)
        make_page = runpy.run_path(str(ROOT / "scripts" / "make-tutorials"))["make_page"]
        page = make_page(name, script, tmp_path).read_text(encoding="utf-8")
        assert "terminal(" not in page
        return [" ".join(block.split()) for block in re.findall(r"```text\n(.*?)```", page, re.DOTALL)]

    yield reduced
    sys.modules.pop("my_net", None)
    sys.modules.pop("my_loss", None)


@pytest.mark.slow
def test_a_first_decoder(physionet, follow):
    summary, *_, new_person = follow("first_decoder")
    assert "transductive" in summary and "Decoder: runs/first/decoder" in summary
    assert "of 15 trials are right" in new_person


@pytest.mark.slow
def test_from_files_to_live_use(physionet, follow, tmp_path):
    printed = " ".join(follow("own_files"))
    assert "Fitted the alignment reference on 15 trials" in printed and "False commands a minute" in printed
    assert (tmp_path / "own-files-stream.png").exists()


@pytest.mark.slow
def test_a_clinical_study_finds_its_confound(follow):
    _, pooled, _, balanced = follow("clinical_study")
    assert "A model that sees no EEG, only site" in pooled
    assert "only site" not in balanced and "Decoder: runs/balanced/decoder" in balanced


@pytest.mark.slow
def test_from_a_plain_module_and_its_weights_to_a_table(physionet, follow):
    *_, loaded, table = follow("own_method")
    assert "Loaded: spatial, temporal, norm. New: classify." in loaded and "unknown" in loaded
    assert "tabular" in table and "erm" in table and "mine" in table

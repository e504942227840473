"""The tutorials run as they are written, on fewer people and for fewer epochs."""

import re
import shlex
import sys
from pathlib import Path

import pytest

from eegdg.cli.main import main

TUTORIALS = Path(__file__).parents[1] / "docs" / "tutorials"
FEWER = {
    '"1-21"': '"1-2"',
    '{"test": "21"}': '{"test": "2"}, trainer={"max_epochs": 2}',
    "31-40": "3-5",
    "[0, 1, 2]": "[0]",
    "0,1,2": "0",
    "eegdg fit": "eegdg fit --trainer.max_epochs=1 --protocol.folds=3",
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_from_a_plain_module_and_its_weights_to_a_comparison(physionet, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "my_net", raising=False)
    text = (TUTORIALS / "your-network.md").read_text(encoding="utf-8")
    for written, fewer in FEWER.items():
        assert written in text
        text = text.replace(written, fewer)
    for language, block in re.findall(r"```(\w*)\n(.*?)```", text, re.DOTALL):
        if block.startswith("# "):
            Path(block.split()[1]).write_text(block)
        elif language == "python":
            exec(block, {})
        else:
            for command in block.splitlines():
                assert main(shlex.split(command)[1:]) == 0, command
    printed = " ".join(capsys.readouterr().out.split())
    assert "Loaded: spatial, temporal, norm. New: classify." in printed
    assert "fine-tune + Net" in printed and "overlap: unknown" in printed

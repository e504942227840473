import runpy
import shlex
from pathlib import Path

import pandas as pd
import pytest

import eegdg
from eegdg.cli.arguments import ConfigParser
from eegdg.experiment.plan import make_plan

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "scripts/reproduce"))


@pytest.mark.parametrize("paper", SCRIPT["PAPERS"])
def test_every_row_is_a_valid_run_of_its_own_with_its_own_figure(paper, capsys):
    assert SCRIPT["main"]([paper, "--list"]) == 0
    commands = [shlex.split(line, comments=True)[2:] for line in capsys.readouterr().out.splitlines()]
    plans = [make_plan(ConfigParser("fit", "").parse(words)[1]) for words in commands]
    assert len({repr((plan.data, plan.protocol, plan.method)) for plan in plans}) == len(plans) > 1
    table = SCRIPT["PAPERS"][paper]
    rows = [row for config in table["configs"] for row in SCRIPT["rows_of"](table, config, [])]
    expected = [None if "gain_over" in table else pytest.approx(row.published / 100) for row in rows]
    assert [plan.published.accuracy for plan in plans] == expected


def test_a_small_reproduction_says_that_its_data_is_a_part(physionet, tmp_path):
    config, rows = "ensemble-curriculum-physionet", ["Single EEGNet", "Ensemble curriculum"]
    small = [
        "--data.subjects=1-6",
        "--data.channels=[C3, Cz, C4]",
        "--protocol.folds=3",
        "--trainer.max_epochs=1",
    ]
    words = [config, *(f"--only={row}" for row in rows), *small, f"--out={tmp_path}"]
    # Seven members are too many for two training subjects, which costs that row alone.
    assert SCRIPT["main"](words) == 1
    assert list(pd.read_csv(tmp_path / config / "table.csv")["eegdg"])[1] == "failed"
    words[-1] = f"--out={tmp_path}/two"
    assert SCRIPT["main"]([*words, "--model.members=2"]) == 0
    out = tmp_path / "two" / config
    table = pd.read_csv(out / "table.csv")
    assert list(table["Method"]) == rows and list(table["Published"]) == [82.09, 86.36]
    assert table["eegdg"][1] == round(100 * eegdg.Result(out / "ensemble-curriculum").metrics["accuracy"], 2)
    for name in ("table.md", "table.tex", "table.csv"):
        assert "6 of its 103 subjects" in (out / name).read_text()
    assert (out / "comparison/comparison.html").exists()

import runpy
import shlex
from pathlib import Path

import pandas as pd
import pytest

import eegdg
from eegdg.cli.arguments import ConfigParser
from eegdg.run.plan import make_plan

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "scripts/reproduce"))


@pytest.mark.slow
@pytest.mark.parametrize("paper", SCRIPT["PAPERS"])
def test_every_row_is_a_valid_run_of_its_own_with_its_own_figure(paper, capsys):
    assert SCRIPT["main"]([paper, "--list", "--curves"]) == 0
    commands = [shlex.split(line, comments=True)[2:] for line in capsys.readouterr().out.splitlines()]
    plans = [make_plan(ConfigParser("fit", "").parse(words)[1]) for words in commands]
    assert len({repr((plan.data, plan.protocol, plan.method)) for plan in plans}) == len(plans) > 1
    table = SCRIPT["PAPERS"][paper]
    rows = [row for config in table["configs"] for row in SCRIPT["rows_of"](table, config, [], curves=True)]
    expected = [None if "gain_over" in table else pytest.approx(row.published / 100) for row in rows]
    assert [plan.published.accuracy for plan in plans] == expected


def config_of(config, label):
    [(paper, _)] = SCRIPT["chosen"](config)
    [row] = SCRIPT["rows_of"](paper, config, [label])
    return ConfigParser("fit", "").parse(SCRIPT["fit_words"](config, row))[1]


def test_rows_run_the_networks_that_the_papers_name():
    shallow = config_of("macnet-bnci2014_001", "ShallowConvNet")["model"]
    shape = {"n_channels": 22, "n_times": 1000, "n_classes": 4}
    assert repr(eegdg.create("models", shallow.pop("name"), **shallow, **shape)) == repr(
        eegdg.create("models", "shallow", **shape)
    )
    assert config_of("macnet-bnci2014_001", "ConvNet with DANN")["model"] == {"name": "deep"}
    assert config_of("covmix-bnci2014_001", "MixStyle")["transforms"]["mixstyle"]["tap"] == "depthwise"


@pytest.mark.slow
def test_prnets_table_has_each_targets_accuracy_and_f1(tmp_path):
    data = "--data={name: simulated, subjects: 2, sessions: 1, trials: 20, ratings: {arousal: 5, valence: 5}}"
    flags = [data, "--protocol.folds=2", "--trainer.max_epochs=1"]
    assert SCRIPT["main"](["prnet-deap", "--only=PRNet", *flags, f"--out={tmp_path}"]) == 0
    table = pd.read_csv(tmp_path / "prnet-deap/table.csv", index_col="Method")
    f1 = eegdg.Result(tmp_path / "prnet-deap/prnet")["targets"]["valence"]["metrics"]["f1"]
    assert list(table["Published"]) == [59.51, 60.60, 53.25, 58.42, 55.57]
    assert table["eegdg"]["PRNet: valence F1"] == round(100 * f1, 2)


@pytest.mark.slow
def test_a_small_reproduction_keeps_earlier_rows_and_says_that_its_data_is_a_part(physionet, tmp_path):
    config, rows = "ensemble-curriculum-physionet", ["Single EEGNet", "Ensemble curriculum"]
    small = [
        "--data.subjects=1-6",
        "--data.channels=[C3, Cz, C4]",
        "--protocol.folds=3",
        "--trainer.max_epochs=1",
    ]
    out = tmp_path / config

    def run(row, *more):
        return SCRIPT["main"]([config, f"--only={row}", *small, *more, f"--out={tmp_path}"])

    assert run(rows[0]) == 0
    # Seven members are too many for two training subjects, which costs that row alone.
    assert run(rows[1]) == 1
    assert list(pd.read_csv(out / "table.csv")["eegdg"] == "failed") == [False, True]
    assert run(rows[1], "--model.members=2") == 0
    table = pd.read_csv(out / "table.csv")
    assert list(table["Method"]) == rows and list(table["Published"]) == [82.09, 86.36]
    assert table["eegdg"][1] == round(100 * eegdg.Result(out / "ensemble-curriculum").metrics["accuracy"], 2)
    for name in ("table.md", "table.tex", "table.csv"):
        assert "6 of its 103 subjects" in (out / name).read_text()
    first, second = table["Note"][0].split("For Ensemble curriculum:")
    assert "--model.members=2" in second and "--model.members=2" not in first
    assert (out / "comparison/comparison.html").exists()

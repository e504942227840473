"""Every paper config, on generated files of its dataset's format and shape."""

import re
import shlex
from itertools import groupby
from pathlib import Path

import pytest
from dataset_files import write
from methods.one_fold import first_fold, names, planned

from eegdg.cli.main import main
from eegdg.config import yaml_io
from eegdg.config.load import load_config
from eegdg.core.notices import collected
from eegdg.run.plan import make_plan

DOCS = Path(__file__).parents[3] / "docs" / "methods"
#: Subjects, and the sizes of their files: the least that every protocol on the dataset can split.
FILES = {
    "bnci2014_001": (5, {"runs": 1}),
    "bnci2014_004": (3, {"trials": 4}),
    "lee2019_mi": (6, {"trials": 2}),
    "cho2017": (5, {}),
    "shin2017a": (5, {}),
    "deap": (1, {}),
    "seed": (1, {}),
}
#: The model's input, and the parameter count where the paper has one.
EXPECTED = {
    "ensemble-curriculum-physionet": ((64, 400), 15_170),
    "ensemble-curriculum-lee2019_mi-loso": ((62, 400), 8_706),
    "ensemble-curriculum-lee2019_mi": ((20, 400), 4_610),
    "covmix-bnci2014_001": ((22, 400), 43_172),
    "recombine-bnci2014_001": ((22, 1000), None),
    "recombine-cho2017": ((64, 1536), None),
    "recombine-shin2017a": ((30, 2000), None),
    "knife-bnci2014_001": ((22, 750), 3_444),
    "knife-bnci2014_004": ((3, 750), 2_786),
    "knife-lee2019_mi": ((20, 1000), 3_314),
    "macnet-bnci2014_001": ((22, 1000), 212_584 + 137 * 4),
    "macnet-lee2019_mi": ((20, 1000), 211_432 + 137 * 2),
    "spdnet-bnci2014_001": ((22, 1000), None),
    "spdnet-lee2019_mi": ((20, 1000), None),
    "prnet-deap": ((100,), 29_440 + 2 * 258),
    "prnet-seed": ((100,), 29_440 + 387),
}
SHORT = {"trainer.max_epochs": 1, "batch.steps_per_epoch": 1}


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return tmp_path_factory.mktemp("paper_files")


@pytest.fixture
def provide(root, monkeypatch, request):
    """Write a dataset's files if they are not there yet, and give the subjects to ask for."""

    def provided(dataset):
        if dataset == "physionet":
            request.getfixturevalue("physionet")
            return "1-13"
        count, sizes = FILES[dataset]
        if not (written := root / f"{dataset}.written").exists():
            write(dataset, root, range(1, count + 1), **sizes)
            written.touch()
        monkeypatch.setenv("MNE_DATA", str(root))
        monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(root))
        return f"1-{count}"

    return provided


def papers():
    """Each paper's first config, and as exhaustive cases its others."""
    for _, (first, *others) in groupby(names("papers"), key=lambda name: name.partition("-")[0]):
        yield first
        yield from (pytest.param(name, marks=pytest.mark.exhaustive) for name in others)


@pytest.mark.slow
@pytest.mark.parametrize("paper", list(papers()))
def test_a_paper_config_trains_on_its_dataset(paper, provide):
    subjects = provide(load_config([paper])["data"]["name"])
    plan = planned(paper, **SHORT, **{"data.subjects": subjects})
    with collected() as notices:
        training, parts, _ = first_fold(plan)
    size, count = next(found for name, found in EXPECTED.items() if paper.startswith(f"papers/{name}"))
    assert parts.pipeline.shapes[-1].size == size
    assert count in (None, sum(weight.numel() for weight in parts.models[0][0].parameters()))
    assert [row["epoch"] for row in training.curves] == [0] * len(plan.method.stages)
    assert any("outside the pass band" in text for text in notices) == ("knife" in paper)
    assert plan.published.access in ("none", "transductive") and plan.published.note
    assert (plan.config["protocol"].get("per") == "session") == ("prnet-seed" in paper)
    assert (plan.published.accuracy is None) == ("recombine" in paper)


@pytest.mark.slow
def test_a_run_prints_the_published_figure_beside_its_own(provide, tmp_path, capsys):
    flags = ["--config", "papers/prnet-seed", f"--data.subjects={provide('seed')}", "--trainer.max_epochs=1"]
    assert not main(["fit", *flags, "--out", str(tmp_path)])
    printed = " ".join(capsys.readouterr().out.split())
    assert re.search(r"76\.98|77\.0", printed) and "Within subject" in printed


def documented():
    """Each page's commands."""
    for page in sorted(DOCS.glob("*.md")):
        content = page.read_text(encoding="utf-8").replace("\\\n", "")
        yield from re.findall(r"^python -m eegdg fit (.*)$", content, re.MULTILINE)


@pytest.mark.parametrize("command", list(documented()))
def test_a_documented_command_is_accepted(command):
    words, configs, overrides = iter(shlex.split(command, comments=True)), [], []
    for word in words:
        if word in ("--config", "--out"):
            value = next(words)
            configs += [value] if word == "--config" else []
        else:
            key, _, value = word.removeprefix("--").partition("=")
            overrides.append((key, yaml_io.parse(value, word)))
    assert make_plan(load_config(configs, overrides)).method.stages

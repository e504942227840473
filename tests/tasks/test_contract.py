"""Tasks are plugins: the framework names none, and a third party's has all that ours have."""

import ast
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import eegdg
from eegdg.cli.main import main
from eegdg.cli.task_summaries import write_summaries
from eegdg.config.load import load_config
from eegdg.config.registry import entry_points
from eegdg.config.shipped import shipped_configs
from eegdg.config.tasks import apparent_task, task_named
from eegdg.core.notices import collected

PACKAGE = Path(eegdg.__file__).parent
#: The same words with another meaning: MOABB's paradigms, and a column in users' tables of people.
OTHER_MEANING = {"from_moabb.py": {"imagery", "p300", "ssvep"}, "person_labels.py": {"diagnosis"}}
MINE = '''
import eegdg

class Mine(eegdg.Task):
    """Rare targets, my way."""

    config = {"include": ["tasks/p300"], "data": {"band": [1, 12]}}
    headline = "kappa"

    def looks_like(self, trials):
        return "It is mine." if "target" in trials.classes else None

    def summaries(self, predictions):
        return {"first": predictions.head(1)}
'''


def texts(path):
    """Yield the strings of a module but its docstrings, or the quoted words and the lines of a template."""
    source = path.read_text(encoding="utf-8")
    if path.suffix != ".py":
        yield from (*re.findall(r"""["'](\w+)["']""", source), *source.splitlines())
        return
    nodes = list(ast.walk(ast.parse(source)))
    docstrings = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
    for node in nodes:
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and id(node) not in docstrings:
            yield node.value


def test_no_file_of_the_framework_names_a_task():
    names = "|".join(path.stem for path in PACKAGE.glob("tasks/*.py") if path.stem in entry_points("tasks"))
    naming = re.compile(rf"^({names})$|(tasks[/.]|--task[= ]|looks_like_)({names})\b")
    files = [*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.html")]
    outside = [path for path in files if path.parent != PACKAGE / "tasks"]
    assert len(names.split("|")) >= 5 and len(outside) > 100
    for path in outside:
        if re.search(names, path.read_text(encoding="utf-8")):
            assert set(filter(naming.search, texts(path))) <= OTHER_MEANING.get(path.name, set()), path


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """Lay out a distribution with one task that works and one that fails to import."""
    info = tmp_path / "my_lab-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: my_lab\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[eegdg.tasks]\nmine = my_lab:Mine\nbroken = not_there:Task\n")
    (tmp_path / "my_lab.py").write_text(MINE)
    monkeypatch.syspath_prepend(tmp_path)
    caches = (entry_points, shipped_configs)
    for cache in caches:
        cache.cache_clear()
    yield
    sys.modules.pop("my_lab", None)
    for cache in caches:
        cache.cache_clear()


@pytest.mark.parametrize("source", ["tasks/mine", {"task": "Mine"}, {"task": "my_lab:Mine"}])
def test_a_third_partys_task_brings_its_defaults_under_the_users_own(installed, source):
    config = load_config([source], [("data.sfreq", 50)])
    assert config["task"] in ("mine", "my_lab:Mine")
    assert (config["metric"], config["model"]["name"], config["method_name"]) == ("kappa", "evoked", "evoked")
    assert (config["data"]["band"], config["data"]["sfreq"]) == ([1, 12], 50)
    assert load_config([source], [("metric", "auroc")])["metric"] == "auroc"


def test_it_is_listed_and_outranks_ours_and_a_broken_one_harms_nobody(installed, capsys):
    trials = eegdg.Trials.from_arrays(np.ones((4, 2, 50)), ["target", "nontarget"] * 2, sfreq=100)
    assert apparent_task(trials) == ("mine", "It is mine.")
    for name in ("tasks", "tasks/mine"):
        assert main(["list", name]) == 0
    shown = capsys.readouterr().out
    assert re.search(r"mine +my_lab +Rare targets, my way", shown) and "Unavailable" in shown
    assert "--task=mine" in shown and "band: [1, 12]" in shown
    with pytest.raises(eegdg.UserError, match="'broken' from my_lab fails to import"):
        load_config([{"task": "broken"}])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"task": "p3000"}, "Unknown task 'p3000'. Did you mean 'p300'"),
        ("tasks/regresion", "Did you mean 'regression'"),
        ({"task": "pathlib:Path"}, "must subclass eegdg.Task"),
        ({"task": ["p300"]}, "task must be a name"),
    ],
)
def test_a_wrong_task_is_explained(source, message):
    with pytest.raises(eegdg.UserError, match=message):
        load_config([source])


def test_a_decoders_task_is_imported_only_if_its_module_is_allowed(installed, tmp_path):
    rows, out = pd.DataFrame({"prediction": ["a", "b"]}), tmp_path / "new.csv"
    with collected() as notices:
        write_summaries("my_lab:Mine", rows, out, [])
    assert "my_lab" not in sys.modules and [notice.kind for notice in notices] == ["task_unavailable"]
    write_summaries("my_lab:Mine", rows, out, ["my_lab"])
    assert pd.read_csv(tmp_path / "new-first.csv")["prediction"].tolist() == ["a"]
    (tmp_path / "new-first.csv").write_text("my notes")
    with collected() as notices:
        write_summaries("mine", rows, out, [])
    assert (tmp_path / "new-first.csv").read_text() == "my notes" and len(notices) == 1


def test_a_recordings_answer_is_the_mean_over_its_windows_that_have_one():
    rows = pd.DataFrame({"subject": list("aaab"), "session": "1", "run": "1", "target": "label"})
    [values] = task_named("regression").summaries(rows.assign(prediction=[20, 30, np.nan, 7])).values()
    assert values[["windows", "prediction"]].to_numpy().tolist() == [[2, 25], [1, 7]]
    p = np.array([0.6, 0.1, 0.9, 0.5])
    classes = rows.assign(prediction=["ill", "well", None, None], p_ill=p, p_well=1 - p)
    [answers] = task_named("diagnosis").summaries(classes).values()
    assert answers["prediction"].fillna("").tolist() == ["well", ""] and answers["p_ill"][0] == 0.35

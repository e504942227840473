import importlib
import json
import os
import subprocess
import sys
import time

import pytest

import eegdg
from eegdg.runtime.source_hash import source_hash

FILES = {
    "my_loss.py": """
import eegdg
from my_tools.sizes import size
SCALE = 1.0
CALLS = []
class Mine(eegdg.LossTerm):
    def forward(self, step):
        import my_late
        CALLS.append(1)
        return SCALE * my_late.GAIN * size(step.outputs.features)
""",
    "my_late.py": "GAIN = 1",
    "my_tools/__init__.py": "",
    "my_tools/sizes.py": "from . import powers\ndef size(x):\n    return x.abs().pow(powers.OF['x']).mean()",
    "my_tools/powers.py": "OF = {'x': 1}",
    "my_tools/unused.py": "A = 1",
}


@pytest.fixture
def imported(tmp_path, monkeypatch):
    """Imports the loss afresh, as a new process would."""
    (tmp_path / "my_tools").mkdir()
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in [name for name in sys.modules if name.startswith("my_")]:
            del sys.modules[name]

    yield lambda: forget() or importlib.import_module("my_loss").Mine
    forget()


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("file", "old", "new", "counts"),
    [
        ("my_loss.py", "1.0", "2.0", True),
        ("my_late.py", "1", "2", True),
        ("my_tools/sizes.py", "mean", "sum", True),
        ("my_tools/powers.py", "1", "2", True),
        ("my_tools/unused.py", "1", "2", False),
        ("my_loss.py", "    def forward", '    """My loss."""\n\n    # a comment\n    def forward', False),
    ],
)
def test_the_hash_follows_imports_and_ignores_comments(imported, tmp_path, file, old, new, counts):
    before = source_hash(imported())
    edit(tmp_path / file, old, new)
    assert (source_hash(imported()) != before) == counts


@pytest.mark.parametrize("hashed_before", [True, False])
def test_code_that_was_edited_and_not_imported_again_is_neither_version(
    imported, tmp_path, monkeypatch, hashed_before
):
    first = source_hash(imported())
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    loaded = imported()
    if hashed_before:
        assert source_hash(loaded) == first
    for compiled in tmp_path.rglob("*.pyc"):
        os.utime(compiled, (time.time() + 9, time.time() + 9))
    os.utime(sys.modules["my_tools.powers"].__cached__, (0, 0))
    edit(tmp_path / "my_tools/powers.py", "1", "22")
    assert len({first, source_hash(loaded), source_hash(imported())}) == 3


CELL = """
import numpy as np
from eegdg.runtime.source_hash import source_hash
BANDS, WEIGHTS, unrelated = {"mu": [8, 13]}, np.zeros(5000), 1
def size(x):
    return x.abs(dim=0) if x.kind in {"a", "b", "c"} else x.unrelated
class Mine:
    def forward(self, x):
        return size(x) * BANDS["mu"][0] * WEIGHTS
"""


def hash_of_cell(text):
    variables = {"__name__": "__main__"}
    exec(text, variables)
    return source_hash(variables["Mine"])


def test_of_a_notebook_only_what_the_class_uses_counts():
    edits = [("abs", "square"), ("13", "12"), ("zeros(5000)", "eye(1, 5000, 2500)[0]"), ("dim=", "out=")]
    assert len({hash_of_cell(CELL), *(hash_of_cell(CELL.replace(*each)) for each in edits)}) == 5
    moved = "\n\n" + CELL.replace("), 1", "), 2") + "class Other: pass"
    other_process = subprocess.check_output([sys.executable, "-c", f"{moved}\nprint(source_hash(Mine))"])
    assert other_process.decode().strip() == hash_of_cell(CELL)


@pytest.mark.slow
def test_a_run_goes_on_only_with_the_code_that_began_it(imported, tmp_path):
    def fit():
        imported()
        data = {"subjects": 3, "sessions": 1, "trials": 8, "channels": 4}
        settings = {"data": data, "protocol": {"test": 1}, "trainer": {"max_epochs": 1}}
        return eegdg.fit(
            "methods/erm", losses={"mine": {"name": "my_loss:Mine"}}, out=run, **settings
        ).metrics

    run = tmp_path / "run"
    first = fit()
    edit(tmp_path / "my_late.py", "1", "9")
    with pytest.raises(eegdg.UserError, match=r"different code: my_loss:Mine.*\n.*another --out"):
        fit()
    edit(tmp_path / "my_late.py", "9", "1")
    assert fit() == first
    as_released = json.loads((run / "run.json").read_text()) | {"code": {"my_loss:Mine": ["cpython-311:0"]}}
    (run / "run.json").write_text(json.dumps(as_released))
    assert fit() == first

import importlib
import json
import linecache
import os
import runpy
import sys
import time

import pytest

import eegdg
from eegdg.runtime.source_hash import differs, is_certain, source_hash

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
import dataclasses, functools, numpy as np, torch
BANDS, WEIGHTS, GAIN, unrelated = {"mu": [8, 13]}, np.zeros(5000), torch.ones(2), 1
KINDS, SHAPES = {"a", "b", "c"}, {"one": lambda x: x + 5}
@functools.cache
def power():
    return 7
@torch.no_grad()
def size(x):
    return x.abs(dim=0) ** power() if x.kind in KINDS else x.unrelated
@dataclasses.dataclass
class Mine:
    rate: float = 0.25
    names: list = dataclasses.field(default_factory=lambda: ["Cz"])
    @property
    def half(self):
        return self.rate / 2
    @staticmethod
    def shift(x):
        return x - 3
    def forward(self, x):
        return size(x) * BANDS["mu"][0] * WEIGHTS * GAIN * SHAPES["one"](x)
"""
EDITS = {
    "abs": "square",
    "13": "12",
    "zeros(5000)": "eye(1, 5000, 2500)[0]",
    "ones(2)": "zeros(2)",
    '"c"': '"d"',
    "x + 5": "x + 6",
    "return 7": "return 8",
    "0.25": "0.5",
    "Cz": "C3",
    "/ 2": "/ 4",
    "x - 3": "x - 4",
}


def class_of(text, filename="<string>"):
    variables = {"__name__": "__main__"}
    exec(compile(text, filename, "exec"), variables)
    return variables["Mine"]


def test_of_a_notebook_only_what_the_class_uses_counts(monkeypatch):
    def hash_of_cell(text):
        name = f"<cell {len(linecache.cache)}>"  # IPython keeps each cell's text in this way
        monkeypatch.setitem(linecache.cache, name, (len(text), None, text.splitlines(True), name))
        return source_hash(class_of(text, name))

    hashes = [hash_of_cell(CELL), *(hash_of_cell(CELL.replace(*each)) for each in EDITS.items())]
    assert len(set(hashes)) == len(hashes) and all(map(is_certain, hashes))
    moved = (
        "\n\n" + CELL.replace("(2), 1", "(2), 2").replace("x - 3", "x-3  # a comment") + "class Other: pass"
    )
    assert hash_of_cell(moved) == hashes[0]


def test_a_script_that_was_edited_after_its_start_is_taken_for_neither_version(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(CELL)
    first, started = (runpy.run_path(str(script), run_name="__main__")["Mine"] for _ in range(2))
    before = source_hash(first)
    edit(script, "x - 3", "x - 44")
    assert is_certain(before) and source_hash(first) == before
    assert not is_certain(source_hash(started))


def test_code_without_source_equals_only_itself():
    one, other = class_of(CELL), class_of(CELL)
    assert source_hash(one) == source_hash(one) != source_hash(other)
    assert not differs(source_hash(one), source_hash(other)), "a decoder must not claim an edit"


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
    with pytest.raises(eegdg.UserError, match="cannot be compared with my_loss:Mine"):
        fit()

"""Every public name is documented and in the reference, and the examples in its docstrings run."""

import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import eegdg

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (eegdg, eegdg.geometry, eegdg.testing)
    for name in module.__all__
}
RELEASED = """Adapter Aligner Batch Context DataModule Decoder EEGDGClassifier FittedModel Fold LossTerm Model
Needs NotApplicable Objective Outputs Preprocessor Protocol Result Shape Step TapTransform Transform Trials
Update UserError View create fit"""


def members(name):
    """The object, and its own public methods and properties, as what holds their docstrings."""
    found = PUBLIC[name]
    yield name, found
    for key, member in vars(found).items() if inspect.isclass(found) else ():
        member = (
            getattr(member, "fget", None)
            or getattr(member, "func", None)
            or getattr(member, "__func__", member)
        )
        if not key.startswith("_") and inspect.isfunction(member) and member.__module__.startswith("eegdg"):
            yield f"{name}.{key}", member


def arguments(function):
    names = inspect.signature(function).parameters if inspect.isfunction(function) else ()
    return [name for name in names if name not in ("self", "cls")]


def is_a_hook(name):
    """Whether Lightning documents it, and calls it."""
    owner, _, key = name.rpartition(".")
    bases = getattr(PUBLIC.get(owner), "__mro__", ())
    return any(base.__module__.startswith("lightning") and hasattr(base, key) for base in bases)


EVERYTHING = {key: member for name in PUBLIC for key, member in members(name)}
WITH_EXAMPLES = [name for name, member in EVERYTHING.items() if ">>>" in (member.__doc__ or "")]


def test_released_names_stay():
    assert set(RELEASED.split()) <= set(eegdg.__all__)


def test_every_public_name_has_a_docstring_that_names_its_parameters():
    ours = {name: member for name, member in EVERYTHING.items() if not is_a_hook(name)}
    assert [name for name, member in ours.items() if not inspect.getdoc(member)] == []
    lacking = [
        f"{name}({argument})"
        for name, member in ours.items()
        for argument in arguments(member)
        if not re.search(rf"(?m)^\s*(\**\w+, )*\**{argument}(, \**\w+)*( :|$)", inspect.getdoc(member))
    ]
    assert lacking == []


def test_the_reference_lists_every_public_name():
    pages = (Path(__file__).parents[1] / "docs" / "reference").glob("*.md")
    listed = [name for page in pages for name in re.findall(r"::: eegdg\.(\w+)", page.read_text("utf-8"))]
    assert sorted(listed) == sorted([*eegdg.__all__, "geometry", "testing"])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_an_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(EVERYTHING[name].__doc__, {}, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(example).failed == 0


def test_importing_and_help_load_no_large_library():
    code = "import sys, eegdg.cli.main as cli; cli.main(['--help']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"torch", "numpy", "pandas", "matplotlib", "mne"} & set(loaded.split())

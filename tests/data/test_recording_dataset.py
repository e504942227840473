import importlib
import sys

import numpy as np
import pytest
from recording_files import load_file, make_raw, save

import eegdg
from eegdg import UserError
from eegdg.datasets import cache
from eegdg.datasets.combined import Combined
from eegdg.decoder.inputs.new_trials import new_trials

PLUGIN = """
from pathlib import Path

import mne
from study_notes import gain

from eegdg import RecordingDataset

READ = []


class Study(RecordingDataset):
    events = {"1": "left", "2": "right"}

    def __init__(self, folder: str = "study", **options):
        super().__init__(**options)
        self.folder = Path(folder)

    def subject_ids(self):
        return ["a", "b"]

    def recordings(self, subject):
        READ.append(subject)
        for run, path in enumerate(sorted(self.folder.glob(f"{subject}*.fif")), 1):
            raw = mne.io.read_raw(path, preload=True, verbose="error").apply_function(gain)
            yield "day", run, raw.crop(0, float(Path("seconds.txt").read_text()))


class Declared(Study):
    def files(self, subject):
        return [self.folder, "seconds.txt"]


class Lazy(Study):
    files = ["an attribute of the same name"]

    def recordings(self, subject):
        for run, path in enumerate(sorted(self.folder.glob(f"{subject}*.fif")), 1):
            raw = mne.io.read_raw(path, verbose="error")
            raw.annotations.onset += gain(0.5)
            yield "day", run, raw.crop(0, float(Path("seconds.txt").read_text()))


class InMemory(Study):
    def recordings(self, subject):
        for session, run, raw in super().recordings(subject):
            yield session, run, mne.io.RawArray(raw.get_data(), raw.info).set_annotations(raw.annotations)
"""


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    """Imports the plugin afresh, as a new process would."""
    for seed, name in enumerate(["study/a1", "study/b1", "other/a1", "other/b1"]):
        save(make_raw(seed), tmp_path / f"{name}.fif")
    files = {"my_study.py": PLUGIN, "study_notes.py": "def gain(x):\n    return 1 * x", "seconds.txt": "42"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in ("my_study", "study_notes"):
            sys.modules.pop(name, None)

    yield lambda: forget() or importlib.import_module("my_study")
    forget()


def test_it_equals_files_and_its_recipe_reads_a_raw_file(plugin):
    options = {"band": (8, 30), "sfreq": 64, "reference": "average", "window": (0, 2), "subjects": "b"}
    trials = plugin().Study(title="Pilot", **options).load()
    np.testing.assert_allclose(trials.x[:], load_file("study/{subject}1.fif", **options).x[:], atol=1e-3)
    assert (trials.title, trials.table.iloc[0, :4].tolist()) == ("Pilot", ["study", "b", "day", "1"])
    np.testing.assert_allclose(new_trials(trials.recipe, "study/b1.fif").x[:], trials.x[:], atol=1e-3)
    assert plugin().Study(events={"2": "x", "1": "y"}, **options).load().y.tolist() == (1 - trials.y).tolist()


@pytest.mark.slow
def test_a_run_on_it_gives_a_decoder_that_reads_raw_files(plugin):
    plugin()
    data, protocol = {"name": "my_study:Study", "band": [8, 30]}, {"folds": 2, "validation": 0}
    eegdg.fit("methods/tangent-space", data=data, protocol=protocol, final=True, out="run")
    assert len(eegdg.Decoder.load("run/decoder").predict("other/a1.fif")) == 8


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


CHANGES = {
    "recording": lambda folder: save(make_raw(9), folder / "study/a1.fif"),
    "new run": lambda folder: save(make_raw(9), folder / "study/a2.fif"),
    "other file": lambda folder: edit(folder / "seconds.txt", "42", "32"),
    "code": lambda folder: edit(folder / "my_study.py", '"day"', '"night"'),
    "imported code": lambda folder: edit(folder / "study_notes.py", "1 *", "2 *"),
    "option": lambda folder: None,
}


@pytest.mark.parametrize("kind", ["Declared", "Lazy", "InMemory"])
@pytest.mark.parametrize("change", CHANGES)
def test_the_cache_serves_until_something_changes(change, kind, plugin, tmp_path, monkeypatch):
    def load(module, folder="study"):
        trials = getattr(module, kind)(folder, subjects="a").load()
        return trials.x[:].tobytes(), trials.table.to_csv()

    first = load(plugin())
    (tmp_path / "runs").mkdir()
    with monkeypatch.context() as patch:
        patch.delattr(cache, "prepare")
        assert load(module := plugin()) == first
    assert (["a"] if kind == "InMemory" else []) == module.READ
    CHANGES[change](tmp_path)
    folder = "other" if change == "option" else "study"
    after = load(plugin(), folder)
    monkeypatch.setenv("EEGDG_CACHE", str(tmp_path / "empty cache"))
    assert first != after == load(plugin(), folder)


@pytest.mark.parametrize("hook", ["", "def files(self, subject): return ['study']"])
def test_a_class_that_is_edited_in_a_notebook_is_read_again(hook, plugin):
    cell = f"""
import eegdg, mne
NAMES = {{"1": "left", "2": "right"}}
class Study(eegdg.RecordingDataset):
    events = ["left", "right"]
    def subject_ids(self): return ["a"]
    def recordings(self, subject):
        raw = mne.io.read_raw("study/a1.fif", verbose="error").crop(0, 42)
        raw.annotations.rename(NAMES)
        yield 1, 1, raw
    {hook}
"""

    def labels(text):
        exec(text, variables := {"__name__": "__main__"})
        return variables["Study"]().load().y.tolist()

    assert labels(cell) == [0, 1, 1, 0, 0, 1, 1, 0]
    assert labels(cell.replace('"1": "left", "2"', '"2": "left", "1"')) == [1, 0, 0, 1, 1, 0, 0, 1]
    assert labels(cell.replace("42", "21.5")) == [0, 1, 1, 0]


def test_it_can_be_combined(plugin):
    plugin()
    parts = {"one": {"name": "my_study:Study"}, "two": {"name": "my_study:Study", "folder": "other"}}
    trials = Combined(datasets=parts, subjects="a").load()
    assert (trials.table["subject"].unique().tolist(), trials.title) == (["one-a", "two-a"], "one + two")


@pytest.mark.parametrize(
    ("members", "options", "message"),
    [
        ({"events": {}}, {}, r"Found: 1 \(4\), 2 \(4\)"),
        ({"subject_ids": lambda self: ["a", "a"]}, {}, "each id once"),
        ({"recordings": lambda self, subject: [make_raw()]}, {}, r"\(session, run, raw\)"),
        ({"recordings": lambda self, subject: [("1", "1", "a.edf")]}, {}, "Raw or Epochs, not str"),
        ({}, {"folder": "nowhere"}, "no recording for subject a"),
        ({}, {"runs": "7"}, "data.runs"),
        ({}, {"classes": ["left", "rihgt"]}, "Did you mean 'right'"),
    ],
)
def test_mistakes_are_named(members, options, message, plugin):
    with pytest.raises(UserError, match=message):
        type("Odd", (plugin().Study,), members)(**options).load()

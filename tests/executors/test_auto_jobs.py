import importlib
import os
import re
import time
from pathlib import Path

import pandas as pd
import pytest

import eegdg
from eegdg.executors import auto_jobs, capacity, in_workers
from eegdg.runtime.source_hash import file_hashes

DATA = {"subjects": 4, "trials": 8, "channels": 4}


def processes(run):
    logs = "".join(path.read_text() for path in run.path.glob("folds/*/job.log"))
    return set(map(int, re.findall(r"process (\d+)", logs)))


@pytest.fixture
def eager(monkeypatch):
    """Two cores, and a run that is worth a worker at once."""
    monkeypatch.delenv("LOKY_MAX_CPU_COUNT")
    if capacity.usable_cores() < 2:
        pytest.skip("needs two cores")
    monkeypatch.setattr(auto_jobs, "WORTH_WORKERS", 0)
    monkeypatch.setattr(auto_jobs, "FIRST_WAIT", 0)


def held_until(monkeypatch, condition):
    """Keep this process on its first job until `condition` holds."""
    attempt = auto_jobs.attempt_job

    def late(run, job):
        end = time.monotonic() + 120
        while not condition(run.folder) and time.monotonic() < end:
            time.sleep(0.05)
        return attempt(run, job)

    monkeypatch.setattr(auto_jobs, "attempt_job", late)


def test_a_short_run_starts_no_worker(tmp_path, monkeypatch):
    monkeypatch.delenv("LOKY_MAX_CPU_COUNT")
    assert processes(eegdg.fit("methods/csp", data=DATA, out=tmp_path)) == {os.getpid()}


@pytest.mark.slow
def test_workers_share_a_long_run_and_change_no_prediction(tmp_path, eager, monkeypatch):
    config = {"data": DATA, "trainer": {"max_epochs": 2}}
    alone = eegdg.fit("methods/erm", config, jobs=1, out=tmp_path / "alone")
    held_until(monkeypatch, lambda folder: any(folder.glob("folds/*/job.json")))
    shared = eegdg.fit("methods/erm", config, out=tmp_path / "shared")
    assert len(processes(shared)) > 1
    pd.testing.assert_frame_equal(shared.predictions, alone.predictions)


@pytest.mark.slow
def test_the_last_job_of_three_starts_beside_the_others_on_two_cores(tmp_path, eager, monkeypatch):
    if not capacity.room_on_shared_cores(1, 1e6, 0) >= 2 == capacity.usable_cores():
        pytest.skip("needs just two cores, and memory for two workers")
    config = {"data": DATA, "protocol": {"folds": 3}}
    alone = eegdg.fit("methods/csp", config, jobs=1, out=tmp_path / "alone")
    held_until(monkeypatch, lambda folder: len(list(folder.glob("folds/*/job.json"))) == 2)
    shared = eegdg.fit("methods/csp", config, out=tmp_path / "shared")
    assert len(processes(shared)) == 3
    pd.testing.assert_frame_equal(shared.predictions, alone.predictions)


@pytest.mark.parametrize(
    ("seconds", "begun", "waiting", "cores", "shares"),
    [
        (5, 4, 1, 4, True),
        (3, 4, 1, 4, False),  # the jobs may be shorter than a worker's start
        (20, 4, 3, 4, False),  # three starts would cost more than one idle core
        (1000, 4, 4, 4, False),  # a full round leaves no core idle
        (1000, 4, 9, 4, False),
        (1000, 4, 0, 4, False),
        (40, 4, 1, 2, True),
        (40, 40, 1, 2, False),
    ],
)
def test_cores_are_shared_only_for_a_long_round_that_is_not_full(seconds, begun, waiting, cores, shares):
    assert auto_jobs.should_share_cores(seconds, begun, waiting, cores) == shares


class OnlyHere(eegdg.Preprocessor):
    """A worker cannot import this module."""

    def forward(self, x):
        assert os.getpid() == int(os.environ["PARENT"])
        return x


@pytest.mark.slow
def test_a_job_that_a_worker_cannot_do_is_done_by_the_parent(tmp_path, eager, monkeypatch):
    monkeypatch.setenv("PARENT", str(os.getpid()))
    held_until(monkeypatch, lambda folder: any("Error" in log.read_text() for log in folder.rglob("job.log")))
    result = eegdg.fit("methods/csp", data=DATA, preprocess={"own": {"name": OnlyHere}}, out=tmp_path)
    assert result.complete and len(result.subjects) == 4
    assert any("Error" in log.read_text() for log in Path(tmp_path).rglob("job.log"))


def test_slurm_s_limits_and_the_size_of_the_trials_hold_workers_back(monkeypatch, eager):
    assert capacity.room_for_workers(1, 1e6, 0) >= 1
    assert capacity.room_for_workers(capacity.usable_cores(), 1e6, 0) == 0
    assert capacity.room_for_workers(1, 1e15, 0) == 0
    for name, value in (("SLURM_CPUS_PER_TASK", "1"), ("SLURM_MEM_PER_NODE", "900")):
        with monkeypatch.context() as patch:
            patch.setenv(name, value)
            assert capacity.room_for_workers(1, 1e6, 0) == 0
            assert capacity.room_on_shared_cores(1, 1e6, 0) == 0
    assert capacity.room_on_shared_cores(2, 1e6, 0) == capacity.room_on_shared_cores(1, 1e6, 1) == 0


@pytest.mark.slow
def test_no_worker_trains_a_plugin_that_was_edited_after_its_import(tmp_path, eager, monkeypatch):
    module = tmp_path / "edited_gain.py"
    code = (
        "import eegdg\n\nclass Gain(eegdg.Preprocessor):\n    def forward(self, x):\n        return x * {}\n"
    )
    module.write_text(code.format(1))
    monkeypatch.syspath_prepend(tmp_path)

    def a_worker_has_tried(folder):
        return any("Error" in log.read_text() for log in folder.rglob("job.log")) or any(
            folder.rglob("job.json")
        )

    def edit_first(helpers, *counts, use_workers=auto_jobs._Helpers._use_workers):
        module.write_text(code.format("x"))
        use_workers(helpers, *counts)

    monkeypatch.setattr(auto_jobs._Helpers, "_use_workers", edit_first)
    held_until(monkeypatch, a_worker_has_tried)
    result = eegdg.fit(
        "methods/csp", data=DATA, preprocess={"own": {"name": "edited_gain:Gain"}}, out=tmp_path / "run"
    )
    assert result.complete and processes(result) == {os.getpid()}
    assert any("has changed since" in log.read_text() for log in result.path.rglob("job.log"))


@pytest.mark.slow
def test_a_fixed_number_of_workers_refuses_a_plugin_that_was_edited_after_its_import(tmp_path, monkeypatch):
    module = tmp_path / "later_gain.py"
    code = "import eegdg\n\nclass Gain(eegdg.Preprocessor):\n    def forward(self, x):\n        return {}\n"
    module.write_text(code.format("x"))
    monkeypatch.syspath_prepend(tmp_path)
    make_specs = in_workers.make_specs

    def then_edit(*arguments):
        specs = make_specs(*arguments)
        module.write_text(code.format("x * x"))
        return specs

    monkeypatch.setattr(in_workers, "make_specs", then_edit)
    own = {"own": {"name": "later_gain:Gain"}}
    with pytest.raises(eegdg.UserError, match="later_gain has been edited since the run began"):
        eegdg.fit("methods/csp", data=DATA, preprocess=own, jobs=2, out=tmp_path / "run")
    assert not list(tmp_path.rglob("job.json"))


def test_a_plugin_s_own_flags_and_comments_are_no_edit_of_its_files(tmp_path, monkeypatch):
    module = tmp_path / "flagged.py"
    module.write_text("SEEN = False\n\ndef plugin():\n    return SEEN\n")
    monkeypatch.syspath_prepend(tmp_path)
    flagged = importlib.import_module("flagged")
    before, flagged.SEEN = file_hashes(flagged.plugin), True
    module.write_text(module.read_text() + "# a remark\n")
    assert file_hashes(flagged.plugin) == before and list(before) == ["flagged"]

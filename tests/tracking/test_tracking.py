from contextlib import contextmanager

import pandas as pd
import pytest
from executors.small import SMALL

import eegdg
from eegdg.config.load import load_config
from eegdg.run.tracking.loggers import make_tracker
from eegdg.run.tracking.tracker import JobLog, Tracker


@pytest.mark.parametrize("when", ["start", "add", "end"])
def test_a_loggers_error_is_a_warning_and_the_jobs_own_error_passes(when):
    def fail_at(now):
        if now == when:
            raise OSError("on purpose")

    class Broken(Tracker):
        @contextmanager
        def _follow(self, run, job):
            fail_at("start")
            try:
                yield JobLog(lambda row: fail_at("add"))
            finally:
                fail_at("end")

    with pytest.warns(UserWarning, match="on purpose"), Broken().follow(None, None) as log:
        log.add({})
    with pytest.warns(UserWarning), pytest.raises(ZeroDivisionError), Broken().follow(None, None) as log:
        log.add({})
        raise ZeroDivisionError


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"project": "me/bci/2"}, "NAME or ENTITY/NAME"),
        ({"project": "what?"}, "NAME or ENTITY/NAME"),
        ({"project": "me/bci", "entity": "lab"}, "--logger.project=bci"),
        ({"tags": [""]}, "logger.tags"),
    ],
)
def test_names_that_wandb_would_refuse_are_refused_before_the_run(section, message):
    with pytest.raises(eegdg.UserError, match=message):
        make_tracker(load_config([{"logger": {"name": "wandb", **section}}]))


@pytest.mark.slow
@pytest.mark.parametrize(("data", "curve"), [({}, "loss/cross_entropy"), ({"target": "effort"}, "train/mae")])
def test_tensorboard_gets_the_curves(data, curve, tmp_path):
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    job = eegdg.fit(SMALL, data=data, logger="tensorboard", out=tmp_path).path / "folds/fold1-seed0"
    points = events.EventAccumulator(str(job / "tensorboard")).Reload().Scalars(curve)
    expected = pd.read_csv(job / "curves.csv")[curve]
    assert [point.value for point in points] == pytest.approx(list(expected))

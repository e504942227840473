"""One fold's LightningModule and DataModule, for a Trainer of the user's own."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd

from eegdg.config.load import ConfigSource
from eegdg.core.errors import UserError, listed, unknown
from eegdg.core.notices import sent_to, warn
from eegdg.core.targets.target import Target
from eegdg.datasets.datamodule import DataModule
from eegdg.executors.launch import request_of
from eegdg.method.compatibility import takes_gradient_steps
from eegdg.method.method import Method
from eegdg.results.metrics import Metrics
from eegdg.run.choices import config_for_data
from eegdg.run.plan import make_plan
from eegdg.run.run import Job, Run, open_run
from eegdg.run.score_job import measure
from eegdg.runtime.seeds import isolated
from eegdg.training.fit_stage import RUN_IT
from eegdg.training.lightning_module import TrainingModule


def build(*configs: ConfigSource, fold: int | str = 0, **overrides: Any) -> tuple[TrainingModule, DataModule]:
    """The two Lightning objects that `eegdg.fit` trains for one fold, with the config's first seed.

    It loads the data, splits it, and fits the preprocessors on the fold's training trials.

    Parameters
    ----------
    *configs : str, path or mapping
        As for `eegdg.fit`. With no method it builds `methods/erm`, since the default has two stages.
    fold : int or str
        The fold's index, from 0, or its name.
    **overrides
        Config keys, as for `eegdg.fit`. Of `trainer`, only the gradient clipping applies.

    Returns
    -------
    module : TrainingModule
    data : DataModule
        The dataset's own, with the fold's loaders.

    Raises
    ------
    UserError
        For a method that is not one Trainer run: several stages, bagging, or a model such as CSP.

    Examples
    --------
    >>> import eegdg
    >>> module, data = eegdg.build("methods/coral", data={"subjects": 6, "trials": 16, "channels": 4})
    >>> batch = next(iter(data.train_dataloader()))
    >>> module(batch.main.x).logits.shape == (len(batch.main), 2)
    True
    """
    plan = make_plan(config_for_data(request_of(configs, overrides), default_method=None))
    _check_one_fit(plan.method)
    run = open_run(plan, Path())
    training = run.training(_job(run, fold), folder=None)
    training.store = replace(training.store, folder=None)
    notices = run.notices()
    with isolated(plan.threads), sent_to(notices):
        module, data = training.lightning_objects(
            partial(_test_metrics, plan.method, dict(run.trials.targets))
        )
    for notice in notices:
        warn(notice)
    return module, data


def _check_one_fit(method: Method) -> None:
    stage, *later = method.stages
    if later:
        reason = f"has the stages {listed(each.name for each in method.stages)}, each with a fit of its own"
    elif method.bagging.models > 1:
        reason = f"fits {method.bagging.models} models (bagging.models)"
    elif not takes_gradient_steps(stage.model):
        reason = f"fits the model '{stage.model.name}' without gradient steps"
    else:
        return
    raise UserError(f"This method is not one Trainer run: it {reason}. {RUN_IT}")


def _job(run: Run, fold: int | str) -> Job:
    jobs = {job.fold.name: job for job in run.jobs[: len(run.folds)]}
    if not isinstance(fold, Integral):
        if fold not in jobs:
            raise unknown("fold", fold, jobs)
        return jobs[str(fold)]
    if not -len(jobs) <= int(fold) < len(jobs):
        raise UserError(f"fold cannot be {fold}: give 0 to {len(jobs) - 1}, or one of {listed(jobs)}.")
    return list(jobs.values())[int(fold)]


def _test_metrics(method: Method, targets: Mapping[str, Target], predictions: pd.DataFrame) -> Metrics:
    return measure(method, targets, predictions.assign(fold="own", seed=0)).metrics

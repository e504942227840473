"""What a study will cost, before it trains."""

import math
from collections import defaultdict
from collections.abc import Sequence

import pandas as pd

from eegdg.method.compatibility import takes_gradient_steps
from eegdg.run.run import Job, Run
from eegdg.study.benchmark.cells import Cell


def cost_frame(cells: Sequence[Cell]) -> pd.DataFrame:
    """Return each cell's jobs, how many are left, and the training steps and CPU seconds of those.

    The seconds follow from the finished jobs of the same method, in proportion to the size of the training
    set. They are NaN for a method that has none yet.
    """
    seconds_per_value = _rates(cells)
    rows, counted = [], set()
    for cell in cells:
        work = cell.run.work if cell.run else []
        left = [(run, job) for run, job in work if not job.finished and cell.run not in counted]
        counted.add(cell.run)
        values = sum(_training_values(run, job) for run, job in left)
        row = {
            "dataset": cell.dataset,
            "method": cell.label,
            "jobs": len(work),
            "jobs_left": len(left),
            "steps_left": sum(_steps(run, job) for run, job in left),
            "cpu_seconds_left": values * seconds_per_value.get(cell.whole or cell.method, math.nan),
            "reason": cell.unfit,
        }
        rows.append(row if left else row | {"cpu_seconds_left": 0.0})
    return pd.DataFrame(rows)


def _rates(cells: Sequence[Cell]) -> dict[str, float]:
    """Return, by method, the CPU seconds that its finished jobs took for each value of training signal."""
    seconds: dict[str, float] = defaultdict(float)
    values: dict[str, int] = defaultdict(int)
    for cell in cells:
        if cell.run and not cell.whole:
            seconds[cell.method] += cell.run.seconds()
            values[cell.method] += sum(_training_values(*pair) for pair in cell.run.work if pair[1].finished)
    return {method: seconds[method] / count for method, count in values.items() if count}


def _training_values(run: Run, job: Job) -> int:
    return len(job.fold.train) * math.prod(run.trials.x.shape[1:])


def _steps(run: Run, job: Job) -> int:
    """Return about how many gradient steps a job takes, if nothing stops it early."""
    steps, method = 0, run.plan.method
    for stage in method.shared_stages:
        if takes_gradient_steps(stage.model):
            per_epoch = stage.batch.steps_per_epoch or math.ceil(len(job.fold.train) / stage.batch.size)
            steps += per_epoch * stage.trainer["max_epochs"]
    return steps * method.bagging.models

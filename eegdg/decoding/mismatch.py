"""Notice a signal that a stored alignment reference does not fit, on which a decoder saturates."""

import numpy as np
import torch
from torch import Tensor

from eegdg.core.notices import Notice, Notify
from eegdg.core.trials import Trials, group_codes, rows_by_group
from eegdg.decoding.inference import signals
from eegdg.decoding.references import Group, group_of, look_up
from eegdg.decoding.trained import TrainedDecoder

#: How many trials of a run are looked at, and the fewest that say anything.
SAMPLE, FEWEST = 12, 4
#: The factors in amplitude from which the whole signal, or one channel, does not fit.
OVERALL, ONE_CHANNEL = 3.0, 10.0


def check_stored_references(trained: TrainedDecoder, trials: Trials, notify: Notify) -> None:
    for rows in rows_by_group(group_codes(trials.table, "run")) if trained.references else []:
        run = group_of(trials.table, rows[0], "run")
        sample = rows[np.unique(np.linspace(0, len(rows) - 1, SAMPLE, dtype=int))]
        who = f"Subject {run[1]}, session {run[2]}, run {run[3]}"
        check_fit(trained, signals(trials, sample), run, who, notify)


def check_fit(trained: TrainedDecoder, x: Tensor, group: Group, who: str, notify: Notify) -> None:
    if (ratios := amplitude_ratios(trained, x, group)) is None:
        return
    overall = float(np.median(ratios))
    names = trained.pipeline.shapes[min(trained.pipeline.aligners())].channels or range(len(ratios))
    if ratios.max() > ONE_CHANNEL * max(1, overall / OVERALL):
        found = f"is {ratios.max():.3g} times as large as expected at {names[int(ratios.argmax())]}"
    elif not 1 / OVERALL < overall < OVERALL:
        found = f"is {overall:.2g} times as large as expected"
    else:
        return
    notify(
        Notice(
            "reference_mismatch",
            f"{who} does not fit the stored alignment reference: the aligned signal {found}. "
            "Predictions may be confident and wrong.",
            "Check the electrodes, the gain and the unit, or calibrate again.",
        )
    )


@torch.no_grad()
def amplitude_ratios(trained: TrainedDecoder, x: Tensor, group: Group) -> np.ndarray | None:
    """Per channel, the size of `x` under the first aligner's stored reference over that under its own."""
    position, aligner = next(iter(trained.pipeline.aligners().items()), (0, None))
    if aligner is None or not len(x) or (stored := look_up(trained.references, position, group)) is None:
        return None
    for step in list(trained.pipeline.steps)[:position]:
        x = step(x)
    sizes = [
        aligner.align(x.clone(), reference).square().reshape(*x.shape[:2], -1).mean(-1).median(0).values
        for reference in (stored, aligner.estimate(x.clone()))
    ]
    usable = sizes[1].max() > 0 and all(size.isfinite().all() for size in sizes)
    return (sizes[0] / sizes[1].median().clamp(min=1e-30)).sqrt().numpy() if usable else None

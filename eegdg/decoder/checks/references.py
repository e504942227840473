"""Warn where an alignment reference cannot be trusted: too few trials, one class, or another signal."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from eegdg.core.notices import Notice, warn
from eegdg.core.targets.classes import Classes
from eegdg.core.trials import IDENTITY, Trials, group_codes, rows_by_group
from eegdg.decoder.inference import signals
from eegdg.decoder.pipeline import class_shares
from eegdg.decoder.references import Group, group_of, look_up

if TYPE_CHECKING:
    from eegdg.decoder.decoder import Decoder

#: With fewer trials than this, a recording's own alignment reference is noisy.
STABLE_TRIALS = 10
#: Trials are mostly of one class from this share of it on, if that is so far above its share in training.
MOSTLY, ABOVE_TRAINING = 0.8, 0.25
#: How many trials of a run are set against a stored reference.
SAMPLE = 12
#: The factors in amplitude from which the whole signal, or one channel, does not fit a stored reference.
OVERALL, ONE_CHANNEL = 3.0, 15.0


def check_own_references(decoder: Decoder, trials: Trials, step: float | None) -> None:
    """Check each recording that is aligned, or normalised by its model, on its own statistics."""
    for position, group, rows in own_references(decoder, trials):
        other = ", or make a personal decoder with `eegdg calibrate`" if position >= 0 else ""
        check_basis(decoder, trials, rows, step, named(group), f"Give all its recordings together{other}.")


def own_references(decoder: Decoder, trials: Trials) -> Iterator[tuple[int, Group, np.ndarray]]:
    """Yield each group that supplies its own statistics, after the aligner's position; -1 is the model."""
    users = {}
    for position, aligner in decoder.pipeline.aligners().items():
        if decoder.keeps_references or aligner.reference == "all":
            users[position] = aligner.per
    if decoder.access == "transductive":
        users[-1] = "session"
    for position, per in users.items():
        for rows in rows_by_group(group_codes(trials.table, per)):
            group = group_of(trials.table, rows[0], per)
            if look_up(decoder.references, position, group) is None:
                yield position, group, rows


def check_basis(
    decoder: Decoder,
    trials: Trials,
    rows: np.ndarray,
    step: float | None,
    who: str,
    fix: str,
) -> None:
    """Check the `rows` that give one reference."""
    if (count := _separate_trials(trials, len(rows), step)) < STABLE_TRIALS:
        text = f"Too few trials for a stable alignment: {who} has {count:.0f}"
        warn(Notice("few_trials_to_align", f"{text}, and {STABLE_TRIALS} or more are advised.", fix))
    for target, classes in trials.targets.items():
        if not isinstance(classes, Classes):
            continue
        y = trials.table[f"y_{target}"].to_numpy()[rows]
        shares = class_shares(classes, y)
        top, usual = int(shares.argmax()), decoder.pipeline.class_shares.get(target)
        expected = usual[top] if usual else 1 / len(classes)
        if len(y) > 5 and shares[top] >= max(MOSTLY, expected + ABOVE_TRAINING):
            text = (
                f"In {who}, {shares[top]:.0%} of the trials are of the class {classes[top]}. Alignment "
                "removes what its trials share, here that class, so predictions may be near chance."
            )
            warn(Notice("one_class_alignment", text, "Align or calibrate on trials of all the classes."))


def check_stored_references(decoder: Decoder, trials: Trials) -> None:
    """Set a sample of each run's trials against the decoder's stored reference, if it has one."""
    if not decoder.references:
        return
    for rows in rows_by_group(group_codes(trials.table, "run")):
        run = group_of(trials.table, rows[0], "run")
        sample = rows[np.unique(np.linspace(0, len(rows) - 1, SAMPLE, dtype=int))]
        check_fit(decoder, signals(trials, sample), run, f"The signal of {named(run)}")


def check_fit(decoder: Decoder, x: Tensor, group: Group, what: str) -> None:
    """Warn of a signal far from the stored reference. It saturates the model, whose answer then is fixed."""
    if (ratios := _amplitude_ratios(decoder, x, group)) is None:
        return
    overall, loudest = float(np.median(ratios)), int(ratios.argmax())
    if len(x) > 2 and ratios[loudest] > ONE_CHANNEL * max(1, overall / OVERALL):
        names = decoder.pipeline.shapes[min(decoder.pipeline.aligners())].channels
        name = names[loudest] if names else loudest
        found = f"{ratios[loudest]:.0f} times the expected size in channel {name}"
    elif not 1 / OVERALL < overall < OVERALL:
        found = f"{overall:.2g} times the expected size"
    else:
        return
    text = f"{what} does not fit the stored alignment reference: aligned, it has {found}."
    fix = "Check the electrodes, the gain and the unit, or calibrate again."
    warn(Notice("reference_mismatch", f"{text} Predictions may be confident and wrong.", fix))


@torch.no_grad()
def _amplitude_ratios(decoder: Decoder, x: Tensor, group: Group) -> np.ndarray | None:
    """Return each channel's size under the first stored reference, over its size under that of `x`."""
    position, aligner = next(iter(decoder.pipeline.aligners().items()), (0, None))
    if aligner is None or (stored := look_up(decoder.references, position, group)) is None:
        return None
    for step in list(decoder.pipeline.steps)[:position]:
        x = step(x)
    found, own = (
        aligner.align(x.clone(), reference).square().mean(-1).median(0).values
        for reference in (stored, aligner.estimate(x.clone()))
    )
    # Under its own shrunk reference a loud channel leaves little to the others, so take the mean.
    ratios = (found / own.mean()).sqrt()
    return ratios.numpy() if ratios.isfinite().all() else None


def _separate_trials(trials: Trials, count: int, step: float | None) -> float:
    """Return how many separate trials `count` windows amount to, given their overlap."""
    if step is None and trials.recipe.get("sliding"):
        step = trials.recipe["sliding"][1]
    if step is None or not trials.sfreq:
        return count
    return 1 + (count - 1) * min(1, step * trials.sfreq / trials.x.shape[-1])


def named(group: Group) -> str:
    return ", ".join(f"{key} {name}" for key, name in zip(IDENTITY[1:], group[1:], strict=False))

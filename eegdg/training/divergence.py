"""Tell from a stage's curves that its training blew up or collapsed, though its loss stayed finite.

What a network has learnt is read from its training accuracy, or for a value from its training R².
"""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean

from eegdg.core.notices import Notice, warn

#: The logged scores that rise to 1 as a network learns, and what messages call them.
_SCORES = {"train/accuracy": "training accuracy", "train/r2": "training R²"}
#: A loss may also grow because a term's weight does, so the score must fall as well.
_GROWTH, _FALL = 10.0, 0.1
#: The share of its first value below which a term has vanished, and the gain in score that is learning.
_VANISHED, _LEARNING = 1e-4, 0.05
#: A network has lost what it had learnt if its score ends this far below a level that it held.
_LOST = 0.2
#: Epochs that are averaged, since small batches make the score of one epoch swing.
_SPAN = 3

Rows = Sequence[Mapping[str, float]]


def warn_of_failed_training(stage: str, history: Rows, kept: int) -> None:
    """Warn if a stage diverged or collapsed. The weights that it keeps were trained for `kept` epochs."""
    for key, name in _SCORES.items():
        rows = [row for row in history if "train/loss" in row and not math.isnan(row.get(key, math.nan))]
        if not rows:
            continue
        # An R² below 0 is as much a guess as one of 0.
        scores = [max(row[key], 0.0) for row in rows]
        notice = _diverged(stage, rows, key, kept) or _fell_back(stage, scores, name)
        if notice:
            warn(notice)
        _warn_of_vanished_terms(stage, rows, scores, name)


def _diverged(stage: str, rows: Rows, key: str, kept: int) -> Notice | None:
    first, best = rows[0]["train/loss"], -math.inf
    for row in rows:
        loss, score = row["train/loss"], row[key]
        if loss > _GROWTH * max(abs(first), 1) and score < best - _FALL:
            fallen = "below 0" if score < 0 else f"{score:.0%}"
            return Notice(
                "diverged",
                f"Stage '{stage}' diverged in epoch {row['epoch']:.0f}: its loss rose from {first:.3g} to "
                f"{loss:.3g}, and its {_SCORES[key]} fell from {best:.0%} to {fallen}. The weights "
                f"that are kept are from {'before' if kept <= row['epoch'] else 'after'} that.",
                "Lower optimizer.lr, or set trainer.gradient_clip_val.",
            )
        best = max(best, score)
    return None


def _fell_back(stage: str, scores: Sequence[float], name: str) -> Notice | None:
    """Name a network that fell back to guessing late in its training."""
    if len(scores) < 2 * _SPAN:
        return None
    held = [fmean(scores[start : start + _SPAN]) for start in range(len(scores) - _SPAN + 1)]
    if held[-1] >= max(held) - _LOST or held[-1] >= scores[0] + _LEARNING:
        return None
    return Notice(
        "collapsed",
        f"Stage '{stage}' collapsed late in training: its {name} had reached {max(held):.0%}, "
        f"and fell back to {held[-1]:.0%}.",
        "Lower optimizer.lr, or the weights of the added losses.",
    )


def _warn_of_vanished_terms(stage: str, rows: Rows, scores: Sequence[float], name: str) -> None:
    """A term that compares features is met perfectly by giving all trials the same ones."""
    if scores[-1] > min(scores[0] + _LEARNING, 0.9):
        return
    last = rows[-1]
    for key, first in rows[0].items():
        floor = _VANISHED * abs(first)
        if key.startswith("loss/") and abs(last.get(key, first)) < floor < last["train/loss"]:
            term = key.removeprefix("loss/")
            text = (
                f"In stage '{stage}' the term '{term}' fell to zero while {name} stayed at "
                f"{scores[-1]:.0%}. The network most likely gives all trials the same features."
            )
            warn(Notice("collapsed", text, f"Lower losses.{term}.weight."))

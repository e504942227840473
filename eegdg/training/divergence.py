"""Tell from a stage's curves that its training blew up or collapsed, though its loss stayed finite."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean

from eegdg.core.notices import Notice

#: A loss may also grow because a term's weight does, so the training accuracy must fall as well.
_GROWTH, _FALL = 10.0, 0.1
#: The share of its first value below which a term has vanished, and the gain in accuracy that is learning.
_VANISHED, _LEARNING = 1e-4, 0.05
#: A network has lost what it had learnt if its training accuracy ends this far below a level that it held.
_LOST = 0.2
#: Epochs that are averaged, since small batches make the accuracy of one epoch swing.
_SPAN = 3


def divergence(stage: str, history: Sequence[Mapping[str, float]], kept: int) -> Iterator[Notice]:
    """`kept` is how many epochs the weights that stay were trained for."""
    rows, best = [row for row in history if "train/loss" in row and "train/accuracy" in row], 0.0
    for row in rows:
        loss, accuracy, first = row["train/loss"], row["train/accuracy"], rows[0]["train/loss"]
        if loss > _GROWTH * max(abs(first), 1) and accuracy < best - _FALL:
            yield Notice(
                "diverged",
                f"Stage '{stage}' diverged in epoch {row['epoch']:.0f}: its loss rose from {first:.3g} to "
                f"{loss:.3g}, and its training accuracy fell from {best:.0%} to {accuracy:.0%}. The weights "
                f"that are kept are from {'before' if kept <= row['epoch'] else 'after'} that.",
                "Lower optimizer.lr, or set trainer.gradient_clip_val.",
            )
            return
        best = max(best, accuracy)


def collapse(stage: str, history: Sequence[Mapping[str, float]]) -> Iterator[Notice]:
    """Name a network that fell back to guessing late in its training, or that a term kept from learning."""
    rows = [row for row in history if "train/accuracy" in row and "train/loss" in row]
    if not any(divergence(stage, rows, 0)):
        yield from _fell_back(stage, rows)
    yield from _vanished_terms(stage, rows)


def _fell_back(stage: str, rows: Sequence[Mapping[str, float]]) -> Iterator[Notice]:
    accuracies = [row["train/accuracy"] for row in rows]
    if len(accuracies) < 2 * _SPAN:
        return
    held = [fmean(accuracies[start : start + _SPAN]) for start in range(len(accuracies) - _SPAN + 1)]
    if held[-1] < max(held) - _LOST and held[-1] < accuracies[0] + _LEARNING:
        yield Notice(
            "collapsed",
            f"Stage '{stage}' collapsed late in training: its training accuracy had reached {max(held):.0%}, "
            f"and fell back to {held[-1]:.0%}.",
            "Lower optimizer.lr, or the weights of the added losses.",
        )


def _vanished_terms(stage: str, rows: Sequence[Mapping[str, float]]) -> Iterator[Notice]:
    """A term that compares features is met perfectly by giving all trials the same ones."""
    if not rows or (accuracy := rows[-1]["train/accuracy"]) > min(rows[0]["train/accuracy"] + _LEARNING, 0.9):
        return
    for key, first in rows[0].items():
        if (
            key.startswith("loss/")
            and abs(rows[-1].get(key, first)) < _VANISHED * abs(first) < rows[-1]["train/loss"]
        ):
            term = key.removeprefix("loss/")
            yield Notice(
                "collapsed",
                f"In stage '{stage}' the term '{term}' fell to zero while training accuracy stayed at "
                f"{accuracy:.0%}. The network most likely gives all trials the same features.",
                f"Lower losses.{term}.weight.",
            )

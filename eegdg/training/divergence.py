"""Tell from a stage's curves that its training blew up or collapsed, though its loss stayed finite."""

from collections.abc import Iterator, Mapping, Sequence

from eegdg.core.notices import Notice

#: A loss may also grow because a term's weight does, so the training accuracy must fall as well.
_GROWTH, _FALL = 10.0, 0.1
#: The share of its first value below which a term has vanished, and the gain in accuracy that is learning.
_VANISHED, _LEARNING = 1e-4, 0.05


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
    """A term that compares features is met perfectly by giving all trials the same ones."""
    rows = [row for row in history if "train/accuracy" in row and "train/loss" in row]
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

"""Tell from a stage's curves that its training blew up, though its loss stayed finite."""

from collections.abc import Iterator, Mapping, Sequence

from eegdg.core.notices import Notice

#: A loss may also grow because a term's weight does, so the training accuracy must fall as well.
_GROWTH, _FALL = 10.0, 0.1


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

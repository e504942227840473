"""What `eegdg predict` says after its table: each person's answer, and the score on the files at hand."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from eegdg.cli.decoding import tell
from eegdg.core.targets.target import Target
from eegdg.core.targets.value import Value
from eegdg.decoder.decoder import Decoder
from eegdg.decoder.provenance import Source
from eegdg.evaluation.at_hand import access_of, as_of_a_run, scored
from eegdg.evaluation.trained_on import check_overlap
from eegdg.report.headline import cards
from eegdg.report.wording import MINUS, counted, metric_format, printable
from eegdg.results.metrics import run_scores
from eegdg.results.predictions import labelled_rows


def print_summary(
    decoder: Decoder, predictions: pd.DataFrame, sources: Sequence[Source], people: pd.DataFrame | None
) -> None:
    """Print to standard error. With no labels at hand, the score is that of the decoder's run."""
    lines = ["The decoder was trained on SIMULATED data."] if decoder.simulated else []
    if people is not None:
        lines += [_answer(row, decoder.targets[row["target"]]) for row in people.to_dict("records")]
    frame = as_of_a_run(decoder, predictions)
    if len(labelled_rows(frame)):
        lines += _score_at_hand(decoder, frame, check_overlap(decoder, sources).level)
    else:
        lines += _score_of_run(decoder.score or {})
    for line in lines:
        tell(printable(line).replace(MINUS, "-"))


def _answer(row: Mapping[Any, Any], target: Target) -> str:
    if not row["windows"]:
        return f"{row['subject']}: no answer."
    windows = counted(row["windows"], "window")
    if isinstance(target, Value):
        return f"{row['subject']}: {target.name} {row['prediction']:.4g}, the mean of {windows}."
    probability = row[f"p_{row['prediction']}"]
    return (
        f"{row['subject']}: {row['prediction']}, with a mean probability of {probability:.2f} in {windows}."
    )


def _score_at_hand(decoder: Decoder, frame: pd.DataFrame, overlap: str) -> list[str]:
    scores = run_scores(scored(decoder, frame), frame)
    trials = counted(sum(scores.trial_counts.values()), "labelled trial")
    lines = [f"The score on these files, with {trials} (access: {access_of(decoder)}, overlap: {overlap}):"]
    return lines + [f"  {card.name}: {card.value}. {card.detail}".rstrip() for card in cards(scores)]


def _score_of_run(score: Mapping[str, Any]) -> list[str]:
    metric = score.get("headline", "accuracy")
    value = score.get("metrics", {}).get(metric)
    if value is None:
        return []
    shown = metric_format(metric)
    name = "" if metric == "accuracy" else f" by {shown.title}"
    return [
        f"These files have no labels. In cross-validation its method scored {shown.with_unit(value)}{name} "
        f"(access: {score['access']}, overlap: {score['overlap']}, "
        f"lookahead: {str(score['lookahead']).lower()})."
    ]

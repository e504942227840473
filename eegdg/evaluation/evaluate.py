"""`Decoder.evaluate`: score a decoder on labelled recordings, and write the results as a run does."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import PositiveFloat

from eegdg.config.options import convert
from eegdg.config.tasks import installed_tasks
from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, Notices, collected, warn
from eegdg.core.targets.target import has_label
from eegdg.core.trials import Trials
from eegdg.core.version import __version__
from eegdg.decoder import prediction
from eegdg.decoder.adapters import aligned_causally
from eegdg.decoder.checks.alignment import check_calibrated_person
from eegdg.decoder.decoder import Decoder, checked_reading
from eegdg.decoder.inputs.file_names import NEW
from eegdg.decoder.inputs.new_trials import adapted, with_events
from eegdg.decoder.neighbours import looks_ahead
from eegdg.evaluation.as_live import Player
from eegdg.evaluation.at_hand import Read, access_of, as_of_a_run, scored
from eegdg.evaluation.labels import with_labels_of_people
from eegdg.evaluation.replaying import usual_step
from eegdg.evaluation.trained_on import check_overlap
from eegdg.live.commands import Commands
from eegdg.live.session import Options
from eegdg.report.run_report import save_results
from eegdg.results.result import Result
from eegdg.results.run_folder import RunFolder
from eegdg.results.schema import describe_data
from eegdg.results.scoring.people import positive_class

_LABELS = (
    "Name the events that are trials, as in --events='{T1: left, T2: right}'. For whole recordings, put "
    "{label} in a pattern, list them in a table with a label column, or put a participants.tsv beside them."
)


@dataclass(frozen=True)
class Evaluation:
    """The arguments of `Decoder.evaluate`. `reading` are the keywords of `Decoder.predict`.

    command: the command line that the report shows.
    """

    reading: Mapping[str, Any]
    as_live: bool = False
    threshold: float | None = None
    dwell: float | None = None
    positive: str | None = None
    command: str = "eegdg evaluate DECODER FILE..."


def evaluate(
    decoder: Decoder, recordings: Any, out: str | PathLike[str] | None, evaluation: Evaluation
) -> Result:
    """Write `results.json`, `predictions.csv` and `report.html` in `out`, or in a new folder in `runs/`."""
    start, folder = time.monotonic(), _folder(out)
    reading, live = _checked(decoder, evaluation)
    given = evaluation.positive or (decoder.score or {}).get("positive")
    positive = positive_class({"data": {"positive": given}}, decoder.targets)
    with collected() as raised:
        read = Read(keep=live is not None)
        trials = _labelled_trials(decoder, recordings, reading, read)
        overlap = check_overlap(decoder, read.sources)
        if live is None:
            frame, facts = _at_cues(decoder, trials, reading)
        else:
            frame, facts = _as_live(decoder, trials, read, reading, live)
    predictions = as_of_a_run(decoder, frame)
    scores = scored(decoder, predictions, positive)
    data = describe_data(trials, NEW) | scores["data"]
    results = {
        "method": decoder.name,
        "complete": True,
        "overlap": overlap.level,
        **facts,
        **scores,
        "data": data | {"title": "the given recordings", "simulated": False},
        "evaluation": {"as_live": evaluation.as_live, "trained_on": overlap.subjects},
        "task": decoder.task if decoder.task in installed_tasks() else None,
        "seconds": round(time.monotonic() - start, 2),
        "versions": {"eegdg": __version__},
        "command": evaluation.command,
        "notices": Notices(map(_as_note, raised)).to_json(),
    }
    if decoder.simulated:
        results["notes"] = ["The decoder was trained on SIMULATED data.", *results["notes"]]
    folder.mkdir(parents=True, exist_ok=True)
    save_results(folder, results, predictions)
    return Result(folder)


def _folder(out: str | PathLike[str] | None) -> Path:
    """Return a folder that is new, is empty or holds an earlier evaluation. A run must not be replaced."""
    if out is None:
        names = (Path("runs", f"{datetime.now():%Y%m%d-%H%M%S}-evaluation-{number}") for number in count(1))
        return next(name for name in names if not name.exists())
    folder = Path(out).expanduser()
    earlier = RunFolder.find(folder)
    is_taken = folder.is_file() or (folder.is_dir() and any(folder.iterdir()))
    if is_taken and not (earlier and earlier.is_evaluation):
        raise UserError(f"--out {folder} exists and is not from `eegdg evaluate`. Choose a new folder.")
    return folder


def _checked(decoder: Decoder, evaluation: Evaluation) -> tuple[dict[str, Any], Options | None]:
    """Return how the recordings are read, and the options of the live session if there is one."""
    threshold = convert(float | None, evaluation.threshold, "threshold")
    dwell = convert(float | None, evaluation.dwell, "dwell")
    if not evaluation.as_live:
        if threshold is not None or dwell is not None:
            raise UserError("--threshold and --dwell need --as_live (in Python, as_live=True).")
        return checked_reading(**evaluation.reading), None
    # The step is then the stream's, and the events still give the labels.
    step = convert(PositiveFloat | None, evaluation.reading.get("step"), "step")
    reading = checked_reading(**{**evaluation.reading, "step": None})
    shared = {key: reading[key] for key in ("events", "rename", "interpolate", "align_anyway")}
    options = Options(step or usual_step(decoder), threshold=threshold, dwell=dwell, **shared)
    if options.gives_commands:
        Commands(decoder.targets, threshold, dwell, options.step)  # refuses before any file is read
    return reading, options


def _labelled_trials(decoder: Decoder, recordings: Any, reading: Mapping[str, Any], read: Read) -> Trials:
    if isinstance(recordings, np.ndarray):
        raise UserError("An array has no labels to score. Give files, or MNE's Raw or Epochs.")
    with_labels = partial(with_labels_of_people, decoder, reading["subject"])
    trials = prediction.read(decoder, recordings, with_labels=with_labels, on_read=read, **reading)
    if not has_label(trials.y).any():
        fix = "Sliding windows get labels only with --as_live." if reading["step"] else _LABELS
        raise UserError(f"No trial of these recordings has a label, so there is nothing to score. {fix}")
    return trials


def _at_cues(
    decoder: Decoder, trials: Trials, reading: Mapping[str, Any]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the rows that `predict` gives, and what they saw."""
    frame = prediction.predict(decoder, trials, reading["step"], reading["align_anyway"])
    return frame, {"access": access_of(decoder), "lookahead": trials.lookahead}


def _as_live(
    decoder: Decoder, trials: Trials, read: Read, reading: Mapping[str, Any], options: Options
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the rows that `live` gives, and what they saw and show."""
    recipe = adapted(prediction.recipe_of(decoder), interpolate=False, rename=None, unit=reading["unit"])
    player = Player(with_events(recipe, reading["events"]), options)
    if not reading["align_anyway"]:
        check_calibrated_person(decoder, trials)
    sessions = set(zip(trials.table["subject"], trials.table["session"], strict=True))
    by_kind: dict[str, list[tuple[str, Notice]]] = {}
    for subject, recordings in read.recordings.items():
        sittings = [recordings]
        if subject == NEW and (NEW, recordings[0].session) not in sessions:
            sittings = [[one] for one in recordings]  # nameless files that differ as people's do
        with collected() as raised:
            for sitting in sittings:
                player.play(decoder, subject, sitting)
        for notice in raised:
            by_kind.setdefault(notice.kind, []).append((subject, notice))
    for alike in by_kind.values():
        warn(_summed_up(alike))
    access, lookahead = access_of(aligned_causally(decoder)), looks_ahead(decoder.recipe)
    facts = {"access": access, "lookahead": lookahead, "in_use": player.in_use}
    return player.predictions, facts


def _summed_up(alike: list[tuple[str, Notice]]) -> Notice:
    """Return one notice for all of a kind, given with their subjects. A session raises one at each event."""
    subject, first = alike[0]
    if first.kind == "not_calibrated":  # this is about the decoder
        return first
    text = f"Subject {subject}: {first.text}"
    if len(alike) > 1:
        subjects = listed(dict.fromkeys(subject for subject, _ in alike))
        text += f" There were {len(alike)} such warnings, for subject {subjects}."
    return Notice(first.kind, text, first.fix)


def _as_note(notice: Notice) -> Notice:
    """Scoring a decoder with no calibration is no mistake, so that is only noted."""
    return Notice("chosen", notice.text) if notice.kind == "not_calibrated" else notice

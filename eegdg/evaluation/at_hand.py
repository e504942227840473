"""What a decoder makes of the recordings at hand: their trials, predictions and scores."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from eegdg.config.tasks import installed_tasks
from eegdg.core.needs import Access, highest_access
from eegdg.core.targets.metrics import headline
from eegdg.core.targets.value import Value
from eegdg.decoder import prediction
from eegdg.decoder.decoder import Decoder, checked_reading
from eegdg.decoder.inputs.file_names import NEW
from eegdg.decoder.provenance import Source
from eegdg.preprocessing.study.subject import signature_of
from eegdg.recording.recording import Recording
from eegdg.results.metrics import summarise
from eegdg.results.predictions import TRAINING_MEAN, has_answer, labelled_rows

#: What stands for the fold in the predictions of an evaluation.
FOLD = "evaluation"


@dataclass
class Read:
    """Notes each recording that is read. Give it to `new_trials` as `on_read`.

    keep: whether to hold the recordings themselves, by subject.
    """

    keep: bool = False
    sources: list[Source] = field(default_factory=list)
    recordings: dict[str, list[Recording]] = field(default_factory=dict)
    #: The recordings' names, by subject and run.
    names: dict[tuple[str, str], str] = field(default_factory=dict)

    def __call__(self, subject: str, recording: Recording) -> None:
        self.names[subject, recording.run] = recording.name
        self.sources.append(Source(NEW, subject, "", signature_of(recording)))
        if self.keep:
            self.recordings.setdefault(subject, []).append(recording)


def predict_noting(decoder: Decoder, files: Any, **reading: Any) -> tuple[pd.DataFrame, Read]:
    """Return what `Decoder.predict` does, and what it has read."""
    options, read = checked_reading(**reading), Read()
    trials = prediction.read(decoder, files, on_read=read, **options)
    return prediction.predict(decoder, trials, options["step"], options["align_anyway"]), read


def access_of(decoder: Decoder) -> Access:
    """Return how much of new recordings the decoder reads to score one trial."""
    return highest_access(decoder.access_levels(lambda per: not decoder.lacks_references).values())


def as_of_a_run(decoder: Decoder, predictions: pd.DataFrame) -> pd.DataFrame:
    """Return a decoder's rows with all the columns of a run's `predictions.csv`."""
    frame = predictions.assign(seed=0, fold=FOLD, dataset=NEW)
    if "label" not in frame:
        frame["label"] = None
    for target in decoder.targets.values():
        if isinstance(target, Value):
            frame[TRAINING_MEAN] = target.mean
    return frame


def scored(decoder: Decoder, predictions: pd.DataFrame, positive: str | None = None) -> dict[str, Any]:
    """Return the scores, the headline and the targets, as `results.json` has them, of labelled rows."""
    targets = decoder.targets
    return {
        "headline": _headline(decoder, labelled_rows(predictions)),
        **summarise(predictions, targets, positive=positive).to_json(),
        "data": {"targets": {name: target.to_json() for name, target in targets.items()}},
    }


def answers_of_people(
    decoder: Decoder, predictions: pd.DataFrame, names: Mapping[tuple[str, str], str]
) -> pd.DataFrame:
    """Return one answer for each person and target, from the mean of the windows that have one.

    Files that name no subject may be several people's, so each is a person, under its name in `names`.
    """
    people = predictions["subject"].copy()
    nameless = predictions[people == NEW]
    people[nameless.index] = [names.get((NEW, run), NEW) for run in nameless["run"]]
    lines = []
    for (person, name), rows in predictions.groupby([people, "target"], sort=False):
        target = decoder.targets[name]
        answers = rows.loc[has_answer(rows), target.answer_columns].to_numpy(float)
        line = {"subject": person, "target": name, "windows": len(answers), "prediction": None}
        if len(answers):
            line |= {key: cells[0] for key, cells in target.columns(answers.mean(0, keepdims=True)).items()}
        lines.append(line)
    columns = [column for target in decoder.targets.values() for column in target.answer_columns]
    return pd.DataFrame(lines, columns=list(dict.fromkeys([*lines[0], *columns])))


def _headline(decoder: Decoder, rows: pd.DataFrame) -> str:
    """Return the metric of the decoder's task, or else the one that suits these labels."""
    task = installed_tasks().get(decoder.task or "")
    name, target = next(iter(decoder.targets.items()))
    rows = rows[rows["target"] == name]
    table = pd.DataFrame({"subject": rows["subject"], f"y_{name}": target.read_labels(rows["label"])})
    named = task is not None and task.headline in target.metrics
    return headline(task.headline if task and named else "auto", {name: target}, table)
